"""Members' sums over a whole ledger, kept up to date without settling it all again."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.model.results import Results
from commonwatt.model.totals import MemberTotals
from commonwatt.model.units import MICRO, Money, round_div, total

_BATCH_SLOTS = 96


@dataclass(frozen=True)
class _Batch:
    settlements: int
    """How many there had been of its periods. It only grows, so it tells a stale batch."""
    sums: Money
    """[field of MemberTotals, member], with shared energy still in µWh."""
    shared_wh: int


class Lifetime:
    def __init__(self) -> None:
        self._mirror: Mirror | None = None
        self._batches: dict[int, _Batch] = {}

    def totals(self, ledger: AuditedLedger) -> tuple[list[MemberTotals], int]:
        """Each member's, and the Wh that were shared."""
        self._refresh(ledger)
        sums = np.zeros((7, len(ledger.members)), object)
        for batch in self._batches.values():
            sums[:, : batch.sums.shape[1]] += batch.sums
        members = [
            MemberTotals(drawn, fed, round_div(bought, MICRO), round_div(sold, MICRO), *rest)
            for drawn, fed, bought, sold, *rest in sums.T
        ]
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
                self._batches[number] = _Batch(settlements, _sums(results), shared_wh)


def _sums(results: Results) -> Money:
    readings, bills = results.readings, results.bills
    arrays = (
        readings.import_wh,
        readings.export_wh,
        bills.shared_in_uwh,
        bills.shared_out_uwh,
        results.missing.astype(np.int64),
        bills.bill_nano,
        bills.grid_only_nano,
    )
    return np.array([total(array, axis=1) for array in arrays], object)
