"""One quantity over time, as a file states it."""

from dataclasses import dataclass
from datetime import tzinfo

from commonwatt.inputs.tables.source import Source
from commonwatt.model.units import Bools, Floats, Ints


@dataclass(frozen=True)
class Trace:
    """In the order of the file, which is all that tells the passes of a repeated hour apart."""

    wall: Ints
    offset: Ints
    """Seconds ahead of UTC, or `NO_OFFSET`."""
    seconds: Ints
    """The interval's length by the file's own word, or 0."""
    values: Floats
    """NaN for a blank."""
    estimated: Bools
    lines: Ints

    @property
    def instants(self) -> Ints:
        """Once every row has its offset."""
        return self.wall - self.offset

    def take(self, rows: Ints | Bools) -> "Trace":
        arrays = (self.wall, self.offset, self.seconds)
        wall, offset, seconds = (array[rows] for array in arrays)
        return Trace(
            wall, offset, seconds, self.values[rows], self.estimated[rows], self.lines[rows]
        )


@dataclass(frozen=True)
class Clock:
    """How a file tells the time."""

    source: Source
    zone: tzinfo
    at_end: bool = False
    """A stamp marks the end of its interval."""
    usual_seconds: int | None = None
    """The step to expect of a trace that is too short or too broken to show its own."""
    step_changes: bool = False
    """The source is known to change its step, so a short run shows that it did."""
    sums_repeats: bool = False
    """Both passes of the repeated hour are added into one value."""
