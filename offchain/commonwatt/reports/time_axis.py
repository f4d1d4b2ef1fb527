"""Slots gathered into few enough steps to draw, on the local clock."""

from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from commonwatt.inputs.tables.zones import wall_times
from commonwatt.model.timeline import DAY_SECONDS, Timeline
from commonwatt.model.units import Floats, Ints

_MOST_STEPS = 400
_WEEK_SECONDS = 7 * DAY_SECONDS
_FIRST_MONDAY = 4 * DAY_SECONDS


@dataclass(frozen=True)
class TimeAxis:
    """Its methods reduce the last axis of an array from slots to steps."""

    labels: list[str]
    """Each step's local start, as Plotly reads dates."""
    first_slots: Ints
    slot_counts: Ints
    step_seconds: int

    @property
    def is_daily(self) -> bool:
        """Whether a step is a day or longer."""
        return self.step_seconds >= DAY_SECONDS

    @property
    def step(self) -> str:
        """As in 'kWh per hour'."""
        names = {60: "minute", 3600: "hour", DAY_SECONDS: "day", _WEEK_SECONDS: "week"}
        return names.get(self.step_seconds, f"{self.step_seconds // 60} minutes")

    def sum(self, values: NDArray[Any]) -> Floats:
        return np.asarray(np.add.reduceat(values, self.first_slots, axis=-1, dtype=np.float64))

    def mean(self, values: NDArray[Any]) -> Floats:
        return self.sum(values) / self.slot_counts

    def max(self, values: NDArray[Any]) -> Floats:
        """Passes over NaN, as `min` does."""
        return np.asarray(np.fmax.reduceat(values, self.first_slots, axis=-1), np.float64)

    def min(self, values: NDArray[Any]) -> Floats:
        return np.asarray(np.fmin.reduceat(values, self.first_slots, axis=-1), np.float64)


def time_axis(timeline: Timeline, zone: ZoneInfo) -> TimeAxis:
    """Steps of a slot, an hour, a day or a week: the shortest of which there are few enough.

    The hour that the clocks repeat joins the step before it, so that time never runs backwards.
    """
    seconds = timeline.end - timeline.start
    choices = (timeline.slot_seconds, 3600, DAY_SECONDS)
    step = next((step for step in choices if seconds <= step * _MOST_STEPS), _WEEK_SECONDS)
    clock = np.maximum.accumulate(wall_times(timeline.starts(), zone))
    if step != timeline.slot_seconds:
        clock -= (clock - _FIRST_MONDAY) % step
    starts, first_slots, slot_counts = np.unique(clock, return_index=True, return_counts=True)
    labels = np.datetime_as_string(starts.astype("datetime64[s]"), "m").tolist()
    return TimeAxis(labels, first_slots, slot_counts, step)
