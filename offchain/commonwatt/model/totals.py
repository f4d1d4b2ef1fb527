"""Members' sums over a stretch of slots."""

from dataclasses import dataclass
from operator import add

from commonwatt.model.results import Results
from commonwatt.model.units import MICRO, round_div, total


@dataclass(frozen=True)
class MemberTotals:
    """They can be added. Shared energy is added up first, and rounded last."""

    import_wh: int = 0
    export_wh: int = 0
    shared_in_uwh: int = 0
    shared_out_uwh: int = 0
    missing_slots: int = 0
    bill_nano: int = 0
    grid_only_nano: int = 0

    def __add__(self, other: "MemberTotals") -> "MemberTotals":
        return MemberTotals(*map(add, vars(self).values(), vars(other).values()))

    @property
    def shared_in_wh(self) -> int:
        return round_div(self.shared_in_uwh, MICRO)

    @property
    def shared_out_wh(self) -> int:
        return round_div(self.shared_out_uwh, MICRO)

    @property
    def saving_nano(self) -> int:
        return self.grid_only_nano - self.bill_nano


def member_totals(results: Results, span: slice = slice(None)) -> list[MemberTotals]:
    """One for each member."""
    readings, bills = results.readings, results.bills
    energies = (readings.import_wh, readings.export_wh, bills.shared_in_uwh, bills.shared_out_uwh)
    return list(
        map(
            MemberTotals,
            *(energy[:, span].sum(axis=1).tolist() for energy in energies),
            (results.enrolled[:, span] & ~readings.present[:, span]).sum(axis=1).tolist(),
            *(total(nano[:, span], axis=1) for nano in (bills.bill_nano, bills.grid_only_nano)),
        )
    )


@dataclass(frozen=True)
class Estimated:
    """The part of a member's readings that their source marks as estimates."""

    slots: int = 0
    import_wh: int = 0
    export_wh: int = 0


def estimated_totals(results: Results) -> dict[int, Estimated]:
    """By member, of those that have any."""
    if results.estimated is None:
        return {}
    readings = results.readings.only(results.estimated)
    sums = (
        array.sum(axis=1).tolist()
        for array in (readings.present, readings.import_wh, readings.export_wh)
    )
    return {member: own for member, own in enumerate(map(Estimated, *sums)) if own.slots}
