"""How a portal's table is described."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from commonwatt.inputs.meters.channel import Meaning
from commonwatt.inputs.meters.day_rows import is_period
from commonwatt.inputs.settings.sources import Stamp, Unit
from commonwatt.inputs.tables.words import matches


@dataclass(frozen=True)
class Profile:
    """Columns are named by patterns. All but the first group may be absent from a file."""

    name: str

    # What the header must have.
    time: tuple[str, ...] = ()
    """One column, or a date and a time."""
    end: str | None = None
    series: Mapping[str, Meaning] = field(default_factory=dict)
    """The columns of values; or, where there is a `label`, its texts. The first that fits wins."""
    value: str | None = None
    """The one column of values that a `label` describes."""
    day_rows: bool = False
    """A row for each day, with a column for each time."""
    needs: tuple[str, ...] = ()
    """Other headings that tell this format."""
    lacks: tuple[str, ...] = ()
    """Headings that rule it out."""
    only: tuple[str, ...] | None = None
    """For a format with common headings: the only other ones that it may have."""

    # Who and what was measured. A name above the header, with a text under it, counts as a column.
    meter: str | None = None
    meter_in_heading: str | None = None
    """Finds the meter's id in a heading as it is written. A code is put in capitals."""
    meter_digits: int = 0
    """The length of a numeric id, whose leading zeros a spreadsheet drops."""
    label: str | None = None
    """With no `series`, the labels are sensors' names, and are read as any table's headings are."""
    unit_column: str | None = None
    unit: Unit | None = None
    """Where no heading, label or column names one."""
    quality: str | None = None
    """Where it is not one that any table could have, such as `Status`."""
    no_flow: str | None = None
    """A quality under which a blank is a zero, if another register was read at that time."""
    cumulative: bool | None = False
    """None to judge by the values."""
    holds: bool = False
    """A row is written only when the value changes."""
    alternates: bool = False
    negative_import: bool = False
    """Import is written with a minus sign."""
    gross: bool = False
    """Load and generation are measured apart, and the grid sees their difference."""

    # How it is written.
    stamp: Stamp = "start"
    step_minutes: int | None = None
    step_changes: bool = False
    sums_repeats: bool = False
    zone: str | None = None
    """None for the community's."""
    day_first: bool | None = True
    decimal: str | None = ","

    def fits(self, header: Sequence[str]) -> bool:
        wanted = [*self.time, *self.needs, *filter(None, (self.end, self.value))]
        if self.series and self.label is None:
            wanted.append("|".join(self.series))
        if not all(any(matches(pattern, cell) for cell in header) for pattern in wanted):
            return False
        if any(matches(pattern, cell) for pattern in self.lacks for cell in header):
            return False
        if self.only is not None:
            return all(matches("|".join((*wanted, *self.only)), cell) for cell in header)
        return not self.day_rows or sum(map(is_period, header)) > 20

    def meaning_of(self, text: str) -> Meaning | None:
        fitting = (meaning for pattern, meaning in self.series.items() if matches(pattern, text))
        return next(fitting, None)


ANY_TABLE = Profile("table", cumulative=None, day_first=None, decimal=None)
