"""The series that a table may hold: each column of numbers, in the rows of each label."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.inputs.meters import evidence, lexicon
from commonwatt.inputs.meters.channel import Meaning
from commonwatt.inputs.meters.labels import Labels
from commonwatt.inputs.meters.registers import register_likeness
from commonwatt.inputs.meters.unknown.columns import may_name_members
from commonwatt.inputs.meters.vocabulary import Name, has_word, name_in
from commonwatt.inputs.tables.dates import NO_OFFSET
from commonwatt.inputs.tables.numbers import rough_numbers
from commonwatt.inputs.tables.table import Column, as_mask, encode
from commonwatt.inputs.tables.time_columns import Timing
from commonwatt.inputs.tables.zones import candidates, wall_times
from commonwatt.model.units import Floats, Ints

_RUNS, _RUN_TIMES = 5, 300
"""A long table is judged by some runs of consecutive times, from its start to its end."""


class Sample:
    """Some of a table's rows, placed by meter and time so that series can be compared."""

    def __init__(self, timing: Timing, labels: Labels, meter: Column | None, zone: tzinfo) -> None:
        stamps = timing.stamps
        written = pa.array(stamps.wall - stamps.offset)
        times = np.sort(written.unique())
        firsts = np.linspace(0, max(len(times) - _RUN_TIMES, 0), _RUNS).astype(np.int64)
        chosen = times[(firsts[:, None] + np.arange(_RUN_TIMES)).clip(max=len(times) - 1)]
        self._rows = np.flatnonzero(as_mask(pc.is_in(written, pa.array(chosen.ravel()))))
        wall, offset = stamps.wall[self._rows], stamps.offset[self._rows]
        instants = np.where(
            offset == NO_OFFSET, candidates(wall, timing.zone or zone)[0], wall - offset
        )
        meters = encode(meter.cells.take(self._rows))[0].astype(np.int64) if meter else 0
        keys, self._places = np.unique(meters * 2**32 + instants, return_inverse=True)
        self._codes = np.broadcast_to(labels.codes, len(written))
        self.wall: Ints = wall_times(keys % 2**32, zone)
        """The time at each place, on the community's clock."""

    def values(self, column: Column, label: int) -> Floats:
        own = self._codes[self._rows] == label
        values = np.full(len(self.wall), np.nan)
        values[self._places[own]] = rough_numbers(column.cells.take(self._rows[own]))
        return values

    def is_empty(self, column: Column, label: int) -> bool:
        """Whether all of the table's rows with that label have zero or no number."""
        texts = column.cells.filter(self._codes == label).unique()
        return not np.nan_to_num(rough_numbers(texts)).any()


@dataclass(eq=False)
class Candidate:
    column: Column
    label: int
    label_text: str
    name: Name
    """What its heading and its label say together. The reader corrects it as it learns more."""
    sample: Sample
    has_own_unit: bool
    """Its heading or its label has a unit. Otherwise the unit is the row's or the title's."""
    is_owner_named: bool
    """The owner stands beside a direction or in a heading, and is not merely an unknown label."""

    def __str__(self) -> str:
        heading = self.column.heading or f"column {self.column.number}"
        return f"{heading}: {self.label_text}" if self.label_text else heading

    @cached_property
    def values(self) -> Floats:
        return self.sample.values(self.column, self.label)

    @cached_property
    def is_register(self) -> bool:
        """By its values; or by its heading, unless its values rise and fall."""
        likeness = register_likeness(self.values, self.name.unit)
        moves = np.diff(self.values[~np.isnan(self.values)])
        rises = 3 * (moves < 0).sum() <= (moves > 0).sum()
        return likeness == "clear" or bool(self.is_called_register and rises)

    @property
    def is_called_register(self) -> bool:
        return has_word(lexicon.REGISTER, self.column.heading) or has_word(
            lexicon.OBIS_REGISTER, str(self)
        )

    @property
    def flow(self) -> Floats:
        """The energy of each interval."""
        return np.diff(self.values, append=np.nan) if self.is_register else self.values

    @property
    def is_solar(self) -> bool:
        return evidence.rests_at_night(self.flow, self.sample.wall)

    @property
    def is_empty(self) -> bool:
        return not np.nan_to_num(self.values).any() and self.sample.is_empty(
            self.column, self.label
        )

    @property
    def meaning(self) -> Meaning:
        name = self.name
        return Meaning(name.direction, name.tariff, name.owner, name.unit, name.part)

    def correct(self, **changes: object) -> None:
        self.name = replace(self.name, **changes)  # type: ignore[arg-type]


def candidates_of(
    columns: list[Column], labels: Labels, sample: Sample, title_unit: str | None
) -> list[Candidate]:
    headings = {column: name_in(column.heading) for column in columns}
    ways = {name.direction for name in headings.values() if not name.is_other}
    two_ways, found = {"import", "export"} <= ways, []
    may_be_members = all(map(may_name_members, labels.columns))
    for code, (cells, row_unit) in enumerate(zip(labels.cells, labels.units, strict=True)):
        text = " ".join(filter(None, cells))
        label = name_in(text)
        for column, heading in headings.items():
            # Headings for both directions outweigh a label such as "Electric usage".
            telling = label if label.place and not (two_ways and heading.place) else heading
            own_unit = label.unit or heading.unit
            name = Name(
                telling.direction,
                telling.place,
                label.part if heading.part == "flow" else heading.part,
                " ".join(filter(None, (heading.tariff, label.tariff))),
                " ".join(filter(None, (heading.owner, label.owner))),
                (heading.unit if len(columns) > 1 else None) or row_unit or own_unit or title_unit,
                heading.is_other or label.is_other or row_unit == "other",
                heading.is_sum or label.is_sum,
            )
            # Under a heading that tells the direction, an unknown label may be a member.
            is_told = two_ways or heading.place == "grid"
            is_named = not label.owner or bool(label.place) or (is_told and may_be_members)
            found.append(Candidate(column, code, text, name, sample, bool(own_unit), is_named))
    return found
