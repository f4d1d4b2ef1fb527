"""A household's forecasts, made from the past alone. Each row is forecast from that row only."""

from collections.abc import Callable

import numpy as np

from commonwatt.model.units import MAX_WH, Bools, Floats, Ints

MEMORY_DAYS = 7
ORDER_MEMORY_DAYS = 14
# An order is for no more than was reached on this share of those days.
_REACHED = 0.6
_AGES = np.arange(MEMORY_DAYS)[:, None]
_DAY_WEIGHTS = 0.7**_AGES
# How long a departure from the usual day is expected to last, as a share of a day: half an hour.
_PERSISTENCE_DAYS = 1 / 48
# A steady forecast averages over this much either way, and remembers departures for this long.
_SMOOTHING_DAYS, _STEADY_DAYS = 1.5 / 24, 6 / 24

Method = Callable[[Ints, Bools, Ints, int], Ints]
"""`forecast_wh`, `likely_wh` or `steady_wh`."""


def usual_day(past: Ints, seen: Bools, slots: Ints, slots_per_day: int) -> tuple[Floats, Bools]:
    """The mean of the last days at the same time of day, recent ones weighing more.

    `past` and `seen` are [row, slot] and end where knowledge ends; `slots` lie after that. The
    second result says where there was anything to go by. Elsewhere the mean is 0.
    """
    known = past.shape[1]
    if not known:
        return np.zeros((len(past), len(slots))), np.zeros((len(past), len(slots)), np.bool_)
    latest = slots - ((slots - known) // slots_per_day + 1) * slots_per_day
    then = latest - _AGES * slots_per_day
    column = np.maximum(then, 0)
    weight = _DAY_WEIGHTS * (seen[:, column] & (then >= 0))
    sums, weights = (weight * past[:, column]).sum(axis=1), weight.sum(axis=1)
    informed = weights > 0
    return np.divide(sums, weights, out=sums, where=informed), informed


def forecast_wh(past_wh: Ints, seen: Bools, slots: Ints, slots_per_day: int) -> Ints:
    """The usual day, plus the last slot's departure from it, which fades within the hour."""
    expected, _ = usual_day(past_wh, seen, slots, slots_per_day)
    last = past_wh.shape[1] - 1
    if last >= 0:
        before = np.s_[:, :last]
        usual, _ = usual_day(past_wh[before], seen[before], np.array([last]), slots_per_day)
        departure = (past_wh[:, last:] - usual) * seen[:, last:]
        expected += departure * np.exp((last + 1 - slots) / (_PERSISTENCE_DAYS * slots_per_day))
    return np.asarray(np.rint(expected), np.int64)


def likely_wh(past_wh: Ints, seen: Bools, slots: Ints, slots_per_day: int) -> Ints:
    """The import, or the export, that most of the last days reached at that time. 0 if neither."""
    known = past_wh.shape[1]
    if not known:
        return np.zeros((len(past_wh), len(slots)), np.int64)
    ages = (slots[:, None] - known) // slots_per_day + 1 + np.arange(ORDER_MEMORY_DAYS)
    then = slots[:, None] - ages * slots_per_day
    usable = seen[:, then.clip(min=0)] & (then >= 0)
    ranked = np.sort(np.where(usable, past_wh[:, then.clip(min=0)], MAX_WH), axis=2)
    last = usable.sum(axis=2, keepdims=True) - 1
    short = (last.clip(min=0) * (1 - _REACHED)).astype(np.int64)
    low, high = (np.take_along_axis(ranked, at, axis=2) for at in (short, last - short))
    return np.asarray((low.clip(min=0) + high.clip(max=0)) * (last >= 0))[..., 0]


def steady_wh(past_wh: Ints, seen: Bools, slots: Ints, slots_per_day: int) -> Ints:
    """A forecast that no cloud moves: the usual day made smooth, plus its mean departure of the
    last hours, which fades over as many. `slots` are consecutive."""
    known, reach = past_wh.shape[1], _reach(slots_per_day)
    memory = min(round(3 * _STEADY_DAYS * slots_per_day), known)
    first = known - memory
    around = np.arange(first - reach, slots[-1] + 1 + reach)
    usual, _ = usual_day(past_wh[:, :first], seen[:, :first], around, slots_per_day)
    usual = smoothed(usual, slots_per_day)[:, reach : len(around) - reach]
    fading = np.exp(-np.arange(1, slots[-1] + 2 - first) / (_STEADY_DAYS * slots_per_day))
    weights = seen[:, first:] * fading[:memory][::-1]
    departure = (weights * (past_wh[:, first:] - usual[:, :memory])).sum(axis=1, keepdims=True)
    departure /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    expected = usual[:, slots - first] + departure * fading[slots - known]
    return np.asarray(np.rint(expected), np.int64)


def smoothed(energy_wh: Floats | Ints, slots_per_day: int) -> Floats:
    """[row, slot]: a triangular moving mean, which takes out the clouds of past days."""
    reach, slots = _reach(slots_per_day), energy_wh.shape[1]
    padded = np.pad(energy_wh.astype(np.float64), ((0, 0), (reach, reach)), mode="edge")
    weights = reach + 1 - np.abs(np.arange(-reach, reach + 1))
    summed = sum(weight * padded[:, at : at + slots] for at, weight in enumerate(weights))
    return np.asarray(summed / weights.sum())


def _reach(slots_per_day: int) -> int:
    return round(_SMOOTHING_DAYS * slots_per_day)
