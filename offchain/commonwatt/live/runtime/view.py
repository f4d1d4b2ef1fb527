"""A daemon's view of its deployment, in memory that does not grow with the chain.

Only open periods are held. The journal lists the blocks that hold each period's records, so a
restart, a reorganisation or a late correction reads just those blocks again.
"""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from commonwatt.ledger.chain.errors import UnreachableError
from commonwatt.ledger.chain.node import Block
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import Finalised, Founded, Record
from commonwatt.live.runtime.journal import Journal

_STEP_BLOCKS = 256
_MARKS_KEPT = 1000
_OLD_SECONDS = 300
_LASTING = -1
"""In place of a period, for the records that belong to none."""

_log = logging.getLogger(__name__)


class View:
    """`refresh` may raise `ServiceError` at any point, and then carries on from there."""

    def __init__(self, deployment: Deployment, journal: Journal) -> None:
        self.deployment, self.terms = deployment, deployment.terms
        self.schedule = self.terms.schedule
        self._node, self._journal = deployment.node, journal
        self.is_current = False
        """Whether the last refresh reached the head."""
        self.rewinds = 0
        """How often blocks that had been read were dropped."""
        self._latest_time: int = 0
        self._seen = (0, time.monotonic())
        """A block's time, and when it was read."""
        self._restore(self._node.block())

    @property
    def now(self) -> int:
        """The market's clock at the last block read."""
        return self.terms.market_time(self.block.time)

    @property
    def has_stepped_back(self) -> bool:
        """Whether an earlier block of this chain had a later time, as after a node's restart."""
        return self.now < self._latest_time

    @property
    def now_or_later(self) -> int:
        """The clock, run on since the last block. It times meters while the node is away, and
        while it hands over the blocks that it has missed."""
        return self.terms.market_time(self._run_on())

    @property
    def slot(self) -> int:
        return (self.now - self.terms.genesis) // self.terms.slot_seconds

    @property
    def slot_start(self) -> int:
        return self.terms.genesis + self.slot * self.terms.slot_seconds

    @property
    def period(self) -> int:
        return self.schedule.period_at(self.now)

    def members_in(self, period: int) -> list[int]:
        return np.flatnonzero(self.mirror.enrolled(period).any(axis=1)).tolist()

    def refresh(self) -> None:
        """Read the next stretch of blocks."""
        self.is_current = False
        head = self._node.block()
        if head.hash != self.block.hash:
            self._advance(head)
        self.is_current = head.hash == self.block.hash

    def recall(self, period: int) -> None:
        """Bring a period back that was put to rest."""
        if self._journal.run("SELECT 1 FROM resting WHERE period = ?", period):
            records = list(self._read_again([period]))
            self._journal.run("DELETE FROM resting WHERE period = ?", period)
            for record in records:
                self.mirror.apply(record)

    def tidy(self) -> None:
        """Put settled periods to rest, and forget those that can no longer change."""
        for period in [period for period in self.mirror.periods if period < self.period - 1]:
            state = self.mirror.periods[period]
            if state.versions and not self.mirror.is_due(period, self.now):
                closes_at = self.terms.corrections_by(period, state.published_at)
                self._journal.run("REPLACE INTO resting VALUES (?, ?)", period, closes_at)
                del self.mirror.periods[period]
                self.mirror.genome_records.pop(period, None)
        closed = "SELECT period FROM resting WHERE closes_at <= ?"
        for period in self._journal.column(closed, self.now):
            self._forget(period)

    def _advance(self, head: Block) -> None:
        last = self.block
        until = head
        if head.number > last.number + _STEP_BLOCKS:
            until = self._node.block(last.number + _STEP_BLOCKS)
        found = list(self._read(last.number + 1, until.number))
        if not self._node.has_block(last.number, last.hash, head):
            self._restore(head)
            _log.warning("the chain has dropped block %d: reading it again", last.number)
            self.rewinds += 1
            return
        if self._node.block(until.number).hash != until.hash:
            raise UnreachableError(f"{self._node.name}: the chain changed while it was read")
        for period in {_period_of(record) for _, record in found}:
            self.recall(period)
        times = [getattr(record, "time", 0) for _, record in found]
        self._latest_time = max([self._latest_time, *times])
        # Empty blocks are seldom written down, which spares a memory card.
        if found or until.number // _STEP_BLOCKS > last.number // _STEP_BLOCKS:
            self._mark(until, {(_period_of(record), block) for block, record in found})
        for _, record in found:
            self.mirror.apply(record)
        self._reach(until)

    def _restore(self, head: Block) -> None:
        """Rebuild the mirror as of the last mark that the chain still has."""
        journal = self._journal
        marks = journal.run("SELECT block, hash, latest_time FROM marks ORDER BY block DESC")
        first = self.deployment.first_block
        standing = (mark for mark in marks if self._node.has_block(mark[0], mark[1], head))
        kept, _, latest_time = next(standing, (first, None, 0))
        block = self._node.block(kept)
        if marks and kept != marks[0][0]:
            self._rewind(kept)
        mirror = first_mirror(self.deployment)
        held = "SELECT DISTINCT period FROM blocks WHERE period NOT IN (SELECT period FROM resting)"
        for record in self._read_again(journal.column(held)):
            mirror.apply(record)
        self.mirror, self._latest_time = mirror, latest_time
        self._reach(block)

    def _rewind(self, block: int) -> None:
        """Undo all that the journal took from later blocks. What the daemon did itself stays."""
        with self._journal.atomically():
            for statement in (
                "DELETE FROM resting WHERE period IN (SELECT period FROM blocks WHERE block > ?)",
                "DELETE FROM blocks WHERE block > ?",
                "DELETE FROM marks WHERE block > ?",
                "DELETE FROM bills WHERE block > ?",
                "UPDATE slots SET posted = NULL WHERE posted > ?",
            ):
                self._journal.run(statement, block)

    def _mark(self, block: Block, places: Iterable[tuple[int, int]]) -> None:
        with self._journal.atomically():
            self._journal.run_each("REPLACE INTO blocks VALUES (?, ?)", places)
            mark = (block.number, block.hash, self._latest_time)
            self._journal.run("REPLACE INTO marks VALUES (?, ?, ?)", *mark)
            self._journal.run(
                "DELETE FROM marks WHERE block <"
                " (SELECT block FROM marks ORDER BY block DESC LIMIT 1 OFFSET ?)",
                _MARKS_KEPT,
            )

    def _forget(self, period: int) -> None:
        journal = self._journal
        with journal.atomically():
            # Should a reorganisation ever reach its blocks, no mark stands: all is read again.
            last = "SELECT max(block) FROM blocks WHERE period = ?"
            journal.run(f"DELETE FROM marks WHERE block < ({last})", period)
            for table in ("blocks", "resting", "notes"):
                journal.run(f"DELETE FROM {table} WHERE period = ?", period)

    def _reach(self, block: Block) -> None:
        self.block = block
        self._latest_time = max(self._latest_time, self.now)
        if block.time >= self._run_on() - _OLD_SECONDS:
            self._seen = (block.time, time.monotonic())

    def _run_on(self) -> int:
        block_time, seen_at = self._seen
        return block_time + int(time.monotonic() - seen_at)

    def _read(self, first: int, last: int) -> Iterator[tuple[int, Record]]:
        for log in self._node.logs(list(self.deployment.contracts), first, last):
            for record in self.deployment.records_in([log]):
                # It comes after its period is forgotten, and changes nothing that a daemon does.
                if not isinstance(record, Finalised):
                    yield log.block, record

    def _read_again(self, periods: Sequence[int]) -> Iterator[Record]:
        listed = "SELECT block FROM blocks WHERE period = ?"
        blocks = {block for period in periods for block in self._journal.column(listed, period)}
        wanted = set(periods)
        for first, last in _runs(sorted(blocks)):
            yield from (one for _, one in self._read(first, last) if _period_of(one) in wanted)


def first_mirror(deployment: Deployment) -> Mirror:
    """As of the deployment's first block."""
    first = deployment.first_block
    records = deployment.records(first, first)
    if not isinstance(founded := next(records, None), Founded):
        raise UnreachableError(
            f"{deployment.node.name}: it has no logs of block {first}, where the community was "
            "founded: use a node that keeps all logs"
        )
    mirror = Mirror(founded)
    for record in records:
        mirror.apply(record)
    return mirror


def _period_of(record: Record) -> int:
    return int(getattr(record, "period", _LASTING))


def _runs(blocks: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Ranges that cover sorted blocks. Those that lie close together share a query."""
    first = 0
    for at, block in enumerate(blocks):
        if at + 1 == len(blocks) or blocks[at + 1] - block > 16:
            yield blocks[first], block
            first = at + 1
