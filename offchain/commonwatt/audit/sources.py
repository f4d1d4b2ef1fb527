"""Auditing from a ledger file, or from a node."""

from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.audit.auditor import Auditor
from commonwatt.audit.bookmark import Bookmark
from commonwatt.audit.payments import check_tokens_held
from commonwatt.audit.verdict import Fault, Verdict
from commonwatt.ledger.chain.errors import RefusedError, UnreachableError
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.files.ledger_file import Damage, read_header, read_records
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import Closing, Record
from commonwatt.model.progress import Progress, silent

if TYPE_CHECKING:
    from commonwatt.ledger.chain.node import Block
    from commonwatt.ledger.contracts.deployment import Deployment
    from commonwatt.ledger.contracts.follower import Follower
    from commonwatt.ledger.files.openings_file import OpeningsFile

FILE_LIMITS = (
    "That this file is what a chain holds. Whoever writes it anew can invent members, keys, "
    "tariffs, payments and times, or leave a whole period out. Only `audit --rpc URL --address "
    "ADDRESS` on a node that you trust shows that, and a simulation's keys follow from its seed.",
)
NODE_LIMITS = ("That this node tells the truth. Run your own, or audit through two.",)
BOOKS_LIMITS = (
    "That whoever keeps these books has not written them anew, or shown others different ones. "
    "`audit --expect`, with the hash on a statement that you have kept, shows that nothing up to "
    "that statement was changed.",
)

_ATTEMPTS = 8


@dataclass(frozen=True)
class Audit:
    verdict: Verdict
    ledger: AuditedLedger | None
    """None if the records are too damaged to keep books."""


def conclude(
    auditor: Auditor, limits: tuple[str, ...], notes: tuple[str, ...] = (), head: bytes = b""
) -> Audit:
    verdict = auditor.verdict(notes, limits)
    if auditor.mirror is None or auditor.closing is None:
        return Audit(verdict, None)
    place = (auditor.chain_id, auditor.address, auditor.labels)
    return Audit(verdict, AuditedLedger(*place, auditor.mirror, auditor.closing, verdict, head))


def audit_file(path: Path, progress: Progress = silent) -> Audit:
    header = read_header(path)
    auditor = Auditor(header.chain_id, header.address, header.labels)
    size = path.stat().st_size
    with path.open("rb") as file:
        for count, record in enumerate(read_records(file)):
            if isinstance(record, Damage):
                auditor.report([Fault(record.problem, record.member)], record.period)
            else:
                auditor.take(record)
            if count % 256 == 0:
                progress("Auditing", file.tell(), size)
    progress("Auditing", size, size)
    return conclude(auditor, FILE_LIMITS)


class NodeAudit:
    """Follows a deployment: each `poll` audits the blocks that are new since the last."""

    def __init__(
        self,
        deployment: "Deployment",
        labels: Labels | None = None,
        bookmark: Bookmark | None = None,
        openings: "OpeningsFile | None" = None,
    ) -> None:
        """With the `openings` of private books, its ledger has their readings."""
        from commonwatt.ledger.contracts.follower import Follower
        from commonwatt.ledger.contracts.provenance import foreign_contracts

        self._deployment, self._openings = deployment, openings
        self._labels = labels or Labels(name=f"Community {deployment.address[:10]}")
        self._follower = Follower(deployment)
        self._auditor = self._fresh_auditor()
        self.records = self._vouched = 0
        """How many were read, and how many of the first a bookmark vouches for."""
        self._untouched: set[int] = set()
        """The periods that have only such records. The contracts are not asked about them again."""
        if (
            bookmark is not None
            and bookmark.address == deployment.address
            and deployment.node.find_block(bookmark.block_hash) is not None
        ):
            self._vouched = bookmark.records
        self._notes = tuple(
            f"The code of {name} is not what this version of commonwatt ships. Its records were "
            "checked all the same, but deposits and keys are only as safe as that code."
            for name in foreign_contracts(deployment)
        )

    def poll(self, progress: Progress = silent) -> Audit:
        """May raise `ServiceError`. A later poll carries on from where that one stopped."""
        node = self._deployment.node
        for attempts_left in reversed(range(_ATTEMPTS)):
            head = self._catch_up(progress)
            try:
                closing, faults = self._state_at(head)
            except RefusedError:
                # Reading may take so long that the node prunes that state. The rest is quicker.
                if not attempts_left or node.block() == head:
                    raise
            else:
                if node.has_block(head.number, head.hash, node.block()):
                    break
        else:
            raise UnreachableError(f"{node.name}: the chain changed while it was read: try again")
        self._auditor.take(closing)
        self._auditor.report(faults)
        limits = NODE_LIMITS if self._deployment.node.path is None else BOOKS_LIMITS
        return conclude(self._auditor, limits, self._notes, head.hash)

    def _state_at(self, head: "Block") -> tuple[Closing, list[Fault]]:
        """What the contracts hold, and whether their tokens cover it."""
        mirror = self._auditor.mirror
        periods = mirror.periods if mirror else {}
        closing = self._deployment.closing(head, sorted(periods.keys() - self._untouched))
        vouched = {p: len(periods[p].versions) for p in self._untouched & periods.keys()}
        versions = closing.versions | {period: count for period, count in vouched.items() if count}
        closing = closing.model_copy(update={"versions": versions})
        if not (mirror and mirror.token):
            return closing, []
        return closing, list(check_tokens_held(self._held_nano(mirror.token, head.number), closing))

    def share(self, progress: Progress = silent) -> tuple[Mirror | None, "Follower"]:
        """Audit the new records, and spare another reader the seconds that decoding them takes.

        Returns their state, and a follower that carries on after them, both apart from this audit.
        """
        self._catch_up(progress)
        mirror = self._auditor.mirror
        return mirror and mirror.copy(), copy(self._follower)

    def _catch_up(self, progress: Progress) -> "Block":
        head = self._follower.catch_up(self._take, self._start_again, progress)
        if self._openings and (mirror := self._auditor.mirror) and mirror.is_private:
            from commonwatt.audit.openings import reveal

            reveal(mirror, self._openings)
        return head

    def _held_nano(self, address: str, block: int) -> int | None:
        from commonwatt.ledger.chain.token import Token

        token = Token(self._deployment.node, address)
        if not token.answers():
            return None
        return token.nano(token.balance_of(self._deployment.links.accounts, block))

    def _take(self, record: Record) -> None:
        self.records += 1
        period = getattr(record, "period", -1)
        if self.records > self._vouched:
            self._untouched.discard(period)
            self._auditor.take(record)
        else:
            self._untouched.add(period)
            self._auditor.take_again(record)

    def _start_again(self) -> None:
        self._untouched.clear()
        self.records = self._vouched = 0
        self._auditor = self._fresh_auditor()

    def _fresh_auditor(self) -> Auditor:
        return Auditor(self._deployment.node.chain_id, self._deployment.address, self._labels)
