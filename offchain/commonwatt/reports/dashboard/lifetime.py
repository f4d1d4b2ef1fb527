"""Members' sums over a whole ledger, kept up to date without settling it all again."""

from dataclasses import dataclass
from itertools import groupby
from operator import add

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.model.totals import MemberTotals, member_totals

_BATCH_SLOTS = 96


@dataclass(frozen=True)
class _Batch:
    settlements: int
    """How many there had been of its periods. It only grows, so it tells a stale batch."""
    members: list[MemberTotals]
    shared_wh: int


class Lifetime:
    def __init__(self) -> None:
        self._mirror: Mirror | None = None
        self._batches: dict[int, _Batch] = {}

    def totals(self, ledger: AuditedLedger) -> tuple[list[MemberTotals], int]:
        """Each member's, and the Wh that were shared."""
        self._refresh(ledger)
        members = [MemberTotals()] * len(ledger.members)
        for batch in self._batches.values():
            members[: len(batch.members)] = map(add, members, batch.members)
        return members, sum(batch.shared_wh for batch in self._batches.values())

    def _refresh(self, ledger: AuditedLedger) -> None:
        mirror = ledger.mirror
        # After a reorganisation the audit starts again, with a new mirror.
        if mirror is not self._mirror:
            self._mirror, self._batches = mirror, {}
        size = max(_BATCH_SLOTS // mirror.terms.period_slots, 1)
        for number, group in groupby(ledger.settled_periods, lambda period: period // size):
            periods = list(group)
            settlements = sum(len(mirror.period(period).versions) for period in periods)
            if number not in self._batches or self._batches[number].settlements != settlements:
                results = ledger.results(range(periods[0], periods[-1] + 1))
                shared_wh = int(results.bills.shared_wh.sum())
                self._batches[number] = _Batch(settlements, member_totals(results), shared_wh)
