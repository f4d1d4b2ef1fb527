"""Checks of the genome pool's records. Every winning genome is evaluated again."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.audit.trading import differences
from commonwatt.audit.verdict import Fault
from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.ledger.chain.keys import signer_of
from commonwatt.ledger.contracts.genome_pool import GenomeDigests
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.state import genomes, records
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.markets.dispatch.pool import Electorate, LocalContest
from commonwatt.markets.dispatch.task import SlotProblem, Task
from commonwatt.markets.dispatch.trading import make_trades, market_task
from commonwatt.model.dispatch import ContestClock, SetPoints


@dataclass(frozen=True)
class _Contest:
    opened: genomes.Opened
    clock: ContestClock
    pool: LocalContest
    problem: SlotProblem | None
    """None if the task is unusable, which has been reported."""


class DispatchAudit:
    """It is given each record before the mirror is."""

    limits = (
        "That the network model is the real feeder, that a contest was held wherever one was "
        "needed, or that loads without an order were as the operator stated. A winning genome is "
        "shown to be the cheapest true one posted, not the cheapest possible.",
    )

    def __init__(self, mirror: Mirror, signing: Signing) -> None:
        self.checked: Counter[str] = Counter()
        self._mirror, self._book, self._digests = (
            mirror,
            GenomeMirror(mirror),
            GenomeDigests(signing),
        )
        self._electorate = Electorate(mirror.terms.schedule.period_seconds)
        self._flows: dict[int, PowerFlow] = {}
        self._open: dict[tuple[int, int], _Contest] = {}
        self._members_changed = False
        self._voters: tuple[int | None, set[int]] = (None, set())
        self._decided: dict[int, tuple[Task, SetPoints]] = {}
        """By period, until its trades are posted."""

    def check(self, record: records.Record) -> Iterator[Fault]:
        match record:
            case genomes.NetworkPublished():
                try:
                    self._flows[record.version] = PowerFlow(Network.from_bytes(record.network))
                except ValueError as error:
                    yield Fault(f"network model {record.version} is unusable: {error}")
            case records.Admitted() | records.Removed():
                self._members_changed = self._mirror.terms.version == 1
            case genomes.Enrolled():
                self._electorate.enrol([record.member])
            case genomes.Banned():
                if self._electorate.free_from(record.member) != record.free_from:
                    yield Fault("it was banned without a quorum of flags", record.member)
            case genomes.BidPlaced():
                yield from self._check_bid(record)
            case genomes.Opened():
                yield from self._check_opening(record)
            case genomes.ContestRecord():
                yield from self._check_play(record)
            case records.TradesPosted() if self._mirror.description.market == "dispatch":
                yield from self._check_trades(record)

    def _check_bid(self, record: genomes.BidPlaced) -> Iterator[Fault]:
        self.checked["bids"] += 1
        period, member, schedule = record.period, record.member, self._mirror.terms.schedule
        if not self._is_signed(member, self._digests.bid(period, record.bid), record.signature):
            yield Fault("its bid is not signed by its key", member)
        if not schedule.commit_by(period) <= record.time < ContestClock(schedule, period).bids_by:
            yield Fault("its bid was placed out of time", member)
        if any(bid.member == member for bid in self._book.bids(period)):
            yield Fault("it bid twice", member)

    def _check_opening(self, record: genomes.Opened) -> Iterator[Fault]:
        mirror, period, where = self._mirror, record.period, f"the contest of slot {record.slot}"
        clock = ContestClock(mirror.terms.schedule, period, record.rounds)
        opened_before = any(
            isinstance(earlier, genomes.Opened) and earlier.slot == record.slot
            for earlier in mirror.genome_records.get(period, ())
        )
        if record.slot >= mirror.terms.period_slots or opened_before:
            yield Fault(f"{where} is a second one, or the period has no such slot")
            return
        if clock.round_at(record.time) is None:
            yield Fault(f"{where} was opened out of time")
        problem = None
        try:
            problem = SlotProblem(self._flows[record.network], Task.from_bytes(record.task))
        except KeyError:
            yield Fault(f"{where} has no usable network model")
        except ValueError as error:
            yield Fault(f"{where} has an unusable task: {error}")
        else:
            yield from self._check_task(period, problem.task)
        pool = LocalContest(self._electorate, period, self._members_in(period, record.slot))
        self._open[period, record.slot] = _Contest(record, clock, pool, problem)

    def _members_in(self, period: int, slot: int) -> set[int]:
        """Version 2 fixes a period's electorate when its first contest opens."""
        enrolled = self._mirror.enrolled(period)
        if self._mirror.terms.version == 1:
            return set(np.flatnonzero(enrolled[:, slot]).tolist())
        if self._voters[0] != period:
            islands = self._electorate.islands
            belonging = set(np.flatnonzero(enrolled.any(axis=1)).tolist())
            self._voters = (period, belonging.intersection(islands))
        return self._voters[1]

    def _check_task(self, period: int, task: Task) -> Iterator[Fault]:
        """Against the tariff, and the orders and bids that members signed."""
        mirror, tariff = self._mirror, self._mirror.period(period).tariff
        seconds = mirror.terms.slot_seconds
        expected = Task.curtailment(seconds, task.net_wh, task.curtailable_wh)
        if mirror.description.market == "dispatch" and tariff is not None:
            orders, bids = mirror.orders(period), self._book.bids(period)
            stated_wh = np.resize(task.net_wh, len(orders.wh))
            expected = market_task(seconds, tariff, orders, bids, stated_wh)
        for bid in sorted(set(task.bids) ^ set(expected.bids)):
            yield Fault("the contest's task does not hold its bid as it was signed", bid.member)
        for member, (wh, ordered_wh) in enumerate(zip(task.net_wh, expected.net_wh, strict=False)):
            if wh != ordered_wh:
                yield Fault(
                    f"the contest's task has it at {wh} Wh, its order at {ordered_wh}", member
                )
        for member in np.flatnonzero(task.curtailable_wh > np.maximum(-task.net_wh, 0)).tolist():
            yield Fault("the contest's task may curtail more than it exports", member)
        frame = replace(
            expected, net_wh=task.net_wh, curtailable_wh=task.curtailable_wh, bids=task.bids
        )
        if frame.to_bytes() != task.to_bytes():
            yield Fault("the contest's task has other prices or demand than the tariff and orders")

    def _check_play(self, record: genomes.ContestRecord) -> Iterator[Fault]:
        contest = self._open.get((record.period, record.slot))
        if contest is not None and self._members_changed:
            # Version 1 asks who belongs at each message, not once at the opening.
            for (period, slot), one in self._open.items():
                one.pool.members = self._members_in(period, slot)
            self._members_changed = False
        if contest is None:
            member = getattr(record, "member", None)
            yield Fault(f"slot {record.slot} has a {record.kind} but no open contest", member)
        elif isinstance(record, genomes.Posted):
            yield from self._check_entry(contest, record)
        elif isinstance(record, genomes.Flagged):
            yield from self._check_flag(contest, record)
        elif isinstance(record, genomes.Closed):
            del self._open[record.period, record.slot]
            yield from self._check_winner(contest, record)

    def _check_entry(self, contest: _Contest, record: genomes.Posted) -> Iterator[Fault]:
        self.checked["genomes"] += 1
        member, told = record.member, f"its genome for slot {record.slot}"
        if not self._is_signed(
            member, self._digests.entry(contest.opened, record.entry), record.signature
        ):
            yield Fault(f"{told} is not signed by its key", member)
        if not contest.clock.round_at(record.time) == record.round < contest.clock.rounds:
            yield Fault(f"{told} was posted outside its round", member)
        if not contest.pool.post(record.entry):
            yield Fault(f"{told} is its second in a round, or it was banned or no island", member)

    def _check_flag(self, contest: _Contest, record: genomes.Flagged) -> Iterator[Fault]:
        self.checked["flags"] += 1
        member, flag, told = record.member, record.flag, f"its flag in slot {record.slot}"
        if not self._is_signed(member, self._digests.flag(contest.opened, flag), record.signature):
            yield Fault(f"{told} is not signed by its key", member)
        if contest.clock.round_at(record.time) is None:
            yield Fault(f"{told} was raised out of time", member)
        if not contest.pool.flag(flag):
            yield Fault(
                f"{told} is a repeat, is on no genome, or it was banned or no island", member
            )
        elif contest.problem and not self._electorate.may_play(flag.author, record.period):
            flagged = [entry for entry in contest.pool.entries if entry[:2] == flag[:2]]
            if contest.problem.verify(flagged).all():
                yield Fault(f"it was banned for a true genome in slot {record.slot}", flag.author)

    def _check_winner(self, contest: _Contest, record: genomes.Closed) -> Iterator[Fault]:
        where, problem = f"slot {record.slot}", contest.problem
        if record.time < contest.clock.results_from:
            yield Fault(f"the contest of {where} was closed early")
        if problem is None:
            return
        entries = contest.pool.entries
        true = problem.ranked(entries)
        winner = next((one for one in entries if one[:2] == (record.round, record.member)), None)
        self.checked["winning genomes"] += winner is not None
        if record.member is not None and winner is None:
            yield Fault(f"its genome won {where}, but is missing from the records", record.member)
        elif winner is not None and winner not in true:
            yield Fault(
                f"its genome won {where}, but breaks a limit or is not of the cost claimed",
                winner.author,
            )
        elif true and (winner is None or true[0].cost_nano < winner.cost_nano):
            yield Fault(
                f"its genome is the cheapest true one of {where}, but did not win", true[0].author
            )
        if self._mirror.description.market == "dispatch":
            genes = problem.genes_of(winner if winner in true else None)
            self._decided[record.period] = problem.task, problem.task.set_points(genes)

    def _check_trades(self, record: records.TradesPosted) -> Iterator[Fault]:
        mirror, period = self._mirror, record.period
        tariff, orders = mirror.period(period).tariff, mirror.orders(period)
        if tariff is None:
            return
        if (period, 0) in self._open:
            yield Fault("trades were posted before the contest was closed")
        decided = self._decided.pop(period, None)
        task, set_points = decided or (
            market_task(mirror.terms.slot_seconds, tariff, orders, self._book.bids(period)),
            SetPoints.none(len(orders.wh)),
        )
        if np.any(orders.wh[len(task.net_wh) :]):
            yield Fault("the contest's task leaves out members that had an order")
            return
        start = mirror.terms.schedule.start(period)
        expected = make_trades(start, tariff, orders, task, set_points)
        yield from differences(record.table, expected, "dispatch")

    def _is_signed(self, member: int, digest: bytes, signature: bytes) -> bool:
        return signer_of(digest, signature) == self._mirror.members[member].key
