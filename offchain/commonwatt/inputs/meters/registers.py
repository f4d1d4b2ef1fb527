"""Telling a cumulative register's true steps from its dips, spikes, resets and jumps."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from commonwatt.inputs.meters.channel import is_power
from commonwatt.model.units import Floats, Ints

REGISTER_LEVEL_KWH = 50
_CONNECTION_WATTS = 250_000
"""About the most that a low-voltage connection carries."""
_LOOK_AHEAD = 1000
"""How many readings a fault may last."""
_SHORTEST_SECONDS = 900
"""A register moves in coarse steps, so its power over a shorter time means nothing."""
_SMALL_FALL_WH = 1000


@dataclass(frozen=True)
class RegisterSteps:
    """Places among the readings."""

    first: Ints
    last: Ints
    """The energy between each first and its last is real."""
    dips: Ints
    spikes: Ints
    resets: Ints
    jumps: Ints


def register_likeness(values: Floats, unit: str | None) -> Literal["clear", "faint"] | None:
    """A register hardly ever falls, and most stand far above what one interval could hold."""
    values = values[~np.isnan(values)]
    moves = np.diff(values)
    rises, falls = int((moves > 0).sum()), int((moves < 0).sum())
    if is_power(unit) or not rises or 3 * falls > rises:
        return None
    level = float(np.quantile(values, 0.75))
    is_high = level >= REGISTER_LEVEL_KWH * (1000 if unit == "Wh" else 1)
    if is_high and level > 10 * np.median(np.abs(moves)):
        return "clear"
    return "faint" if rises >= 3 and 10 * falls <= rises else None


def plausible_watts(watts: Floats) -> float:
    """More than a connection carries, and far more than this meter is used to."""
    drawn = watts[watts > 0]
    # The lower median, so that a spike is never its own measure among two values.
    usual = float(np.quantile(drawn, 0.5, method="lower")) if len(drawn) > 1 else 0
    return max(_CONNECTION_WATTS, 100 * usual)


def register_steps(times: Ints, levels_wh: Floats, stated_watts: float) -> RegisterSteps:
    """The readings are in order, and none is blank."""
    watts = _watts(np.diff(levels_wh), np.diff(times))
    most_watts = stated_watts or plausible_watts(watts)
    kept = np.ones(len(times), np.bool_)
    faults: dict[str, list[int]] = {"dips": [], "spikes": [], "resets": [], "jumps": []}
    resume = 0
    for place in (np.flatnonzero((watts < 0) | (watts > most_watts)) + 1).tolist():
        if place <= resume:
            continue
        kind, first, resume = _diagnose(times, levels_wh, place, most_watts, floor=resume)
        faults[kind].append(first)
        kept[first:resume] = False
    places = np.flatnonzero(kept)
    real = ~np.isin(places[1:], faults["resets"] + faults["jumps"])
    found = (np.array(found, np.int64) for found in faults.values())
    return RegisterSteps(places[:-1][real], places[1:][real], *found)


def _watts(energy_wh: Floats, seconds: Ints) -> Floats:
    return energy_wh * 3600 / np.maximum(seconds, _SHORTEST_SECONDS)


def _diagnose(
    times: Ints, levels_wh: Floats, place: int, most_watts: float, floor: int
) -> tuple[str, int, int]:
    """The kind of fault at a reading, the first reading to drop, and the next one to trust.

    The readings from `floor` up to `place` are known to rise.
    """
    good_wh, ahead = levels_wh[place - 1], slice(place, place + _LOOK_AHEAD)
    watts = _watts(levels_wh[ahead] - good_wh, times[ahead] - times[place - 1])
    returns = place + np.flatnonzero((watts >= 0) & (watts <= most_watts))
    fall_wh = good_wh - levels_wh[place]
    if fall_wh < 0:
        returns = returns[levels_wh[returns] < levels_wh[place]]
        return ("spikes", place, returns[0]) if len(returns) else ("jumps", place, place)

    first_high = _start_of_spike(levels_wh, place, floor)
    # A register that was reset passes its old level too, but little by little.
    leaps_back = (
        len(returns) and abs(levels_wh[returns[0]] - levels_wh[returns[0] - 1]) >= 0.9 * fall_wh
    )
    # Where a dip and a spike would both explain the fall, the shorter one is the fault.
    if first_high and not (leaps_back and returns[0] - place < place - first_high):
        return "spikes", first_high, place
    if leaps_back or fall_wh <= min(_SMALL_FALL_WH, good_wh / 10):
        return "dips", place, returns[0] if len(returns) else min(ahead.stop, len(times))
    return "resets", place, place


def _start_of_spike(levels_wh: Floats, place: int, floor: int) -> int | None:
    """A register that falls back to where it leapt from was too high in between."""
    behind, level_wh = max(floor, place - _LOOK_AHEAD), levels_wh[place]
    first_high = behind + int(np.searchsorted(levels_wh[behind:place], level_wh, "right"))
    leap_wh = levels_wh[first_high] - levels_wh[first_high - 1]
    is_reset = level_wh <= levels_wh[place - 1] / 100
    leapt = first_high > behind and leap_wh >= (levels_wh[place - 1] - level_wh) / 2
    return first_high if leapt and not is_reset else None
