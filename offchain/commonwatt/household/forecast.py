"""A household's forecasts, made from the past alone. Each row is forecast from that row only."""

import numpy as np

from commonwatt.model.units import Bools, Floats, Ints

MEMORY_DAYS = 7
_DAY_WEIGHTS = 0.7 ** np.arange(MEMORY_DAYS)
# How long a departure from the usual day is expected to last, as a share of a day: half an hour.
_PERSISTENCE_DAYS = 1 / 48


def usual_day(past: Ints, seen: Bools, slots: Ints, slots_per_day: int) -> tuple[Floats, Bools]:
    """The mean of the last days at the same time of day, recent ones weighing more.

    `past` and `seen` are [row, slot] and end where knowledge ends; `slots` lie after that. The
    second result says where there was anything to go by. Elsewhere the mean is 0.
    """
    known = past.shape[1]
    sums = np.zeros((len(past), len(slots)))
    weights = np.zeros_like(sums)
    if known:
        latest = slots - ((slots - known) // slots_per_day + 1) * slots_per_day
        for age, day_weight in enumerate(_DAY_WEIGHTS):
            then = latest - age * slots_per_day
            column = np.maximum(then, 0)
            weight = day_weight * (seen[:, column] & (then >= 0))
            sums += weight * past[:, column]
            weights += weight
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
