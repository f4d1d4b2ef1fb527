"""Members' sums over a stretch of slots."""

from dataclasses import dataclass

from commonwatt.model.results import Results
from commonwatt.model.units import MICRO, round_div, total


@dataclass(frozen=True)
class MemberTotals:
    import_wh: int
    export_wh: int
    shared_in_wh: int
    shared_out_wh: int
    missing_slots: int
    bill_nano: int
    grid_only_nano: int

    @property
    def saving_nano(self) -> int:
        return self.grid_only_nano - self.bill_nano


def member_totals(results: Results, span: slice = slice(None)) -> list[MemberTotals]:
    """One for each member. Shared energy is added up first and rounded last."""
    readings, bills = results.readings, results.bills
    shared_in, shared_out = (
        [round_div(uwh, MICRO) for uwh in shared_uwh[:, span].sum(axis=1).tolist()]
        for shared_uwh in (bills.shared_in_uwh, bills.shared_out_uwh)
    )
    missing = results.enrolled[:, span] & ~readings.present[:, span]
    return list(
        map(
            MemberTotals,
            readings.import_wh[:, span].sum(axis=1).tolist(),
            readings.export_wh[:, span].sum(axis=1).tolist(),
            shared_in,
            shared_out,
            missing.sum(axis=1).tolist(),
            total(bills.bill_nano[:, span], axis=1),
            total(bills.grid_only_nano[:, span], axis=1),
        )
    )
