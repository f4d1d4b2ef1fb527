"""The value of stored energy, and the charging and feeding that follow from it.

`value_storage` works the value out once, from a forecast. `steer` then weighs each slot's prices
against it: over the same forecast that gives the plan, and over the latest measurements the
correction.
"""

from dataclasses import dataclass, replace

import numpy as np
from numba import njit

from commonwatt.devices.battery.model import Battery
from commonwatt.devices.battery.prices import BatteryGoal, BatteryOutlook, price_steps
from commonwatt.model.units import Bools, Floats, Ints

_PRICE_LEVELS = 128
# A chance that is only forecast counts for less than the same chance now, by this share of the
# tariff's spread. So a battery takes today's surplus and does not wait for tomorrow's.
_DOUBT = 0.01


@dataclass(frozen=True)
class StoredValue:
    """What stored energy is worth at the start of each slot, and after the last."""

    level_micro: Floats
    """Prices, rising."""
    keep_wh: Floats
    """[slot, level]: so much of the charge is worth at least that price."""
    fullest_wh: Floats
    """[slot]: beyond this charge, it takes of a surplus only what it cannot have later."""
    doubt_micro: float
    """By how much a chance that is only forecast counts for less."""

    def from_slot(self, slot: int) -> "StoredValue":
        return replace(self, keep_wh=self.keep_wh[slot:], fullest_wh=self.fullest_wh[slot:])

    def of_last_wh(self, charge_wh: Floats) -> Floats:
        """The value of the topmost Wh, given the charge after each slot."""
        kept = self.keep_wh[1 : len(charge_wh) + 1] >= np.maximum(charge_wh, 1)[:, None]
        return np.asarray(self.level_micro[np.maximum(kept.sum(axis=1) - 1, 0)])


def value_storage(
    battery: Battery, goal: BatteryGoal, outlook: BatteryOutlook, *, final: bool = False
) -> StoredValue:
    """Dynamic programming, backwards. If the outlook is `final`, what is left is worth nothing."""
    ladder = price_steps(goal, outlook, battery.power_wh)
    tariff, efficiency = outlook.tariff, battery.efficiency
    doubt = _DOUBT * max(float(np.mean(tariff.import_micro - tariff.export_micro)), 1)
    charging = ladder.edge_wh[:, 1:] > 0
    price = ladder.price_micro
    step_micro = np.where(charging, (price + doubt) / efficiency, (price - doubt) * efficiency)
    step_wh = np.diff(battery.gain_wh(ladder.edge_wh))
    # Sooner or later, what is left replaces an import.
    replaced_micro = (tariff.import_micro - tariff.fee_micro * tariff.is_open).min()
    left_micro = 0 if final else (replaced_micro - 2 * doubt) * efficiency

    levels = np.unique(np.append(step_micro[step_wh > 0], left_micro))
    if len(levels) > _PRICE_LEVELS:
        levels = levels[np.linspace(0, len(levels) - 1, _PRICE_LEVELS).astype(np.int64)]
    capacity_wh = np.full(len(step_wh) + 1, float(battery.capacity_wh))
    fullest_wh = capacity_wh * goal.fullest
    # To make room, a shared battery feeds at a loss. A private one only waits with charging.
    most_wh = fullest_wh if goal.shared else capacity_wh
    left_wh = np.where(levels <= left_micro, most_wh[-1], 0.0)
    keep_wh = _look_back(levels, step_micro, step_wh, charging, left_wh, most_wh)
    return StoredValue(levels, keep_wh, fullest_wh, doubt)


def steer(
    battery: Battery,
    goal: BatteryGoal,
    value: StoredValue,
    stored_wh: float,
    outlook: BatteryOutlook,
) -> Ints:
    """[load and the most that it could draw without a loss, slot] over the outlook, which starts
    where `value` does and may be one slot."""
    ladder = price_steps(goal, outlook, battery.power_wh)
    # Waiting while the community imports would make no room for the sun.
    fullest_wh = value.fullest_wh[1 : len(outlook.tie_line_wh) + 1]
    fullest_wh = np.where(outlook.tie_line_wh < 0, fullest_wh, np.inf)
    return _walk(
        ladder.edge_wh,
        ladder.price_micro,
        value.level_micro,
        value.keep_wh,
        fullest_wh,
        value.doubt_micro,
        float(stored_wh),
        battery.efficiency,
    )


@njit(cache=True)
def _look_back(
    level_micro: Floats,
    step_micro: Floats,
    step_wh: Floats,
    charging: Bools,
    left_wh: Floats,
    most_wh: Floats,
) -> Floats:
    """For each price, the charge to keep: what later slots can feed at that price or more, less
    what they can draw for less."""
    slots, steps = step_wh.shape
    keep_wh = np.empty((slots + 1, len(level_micro)))
    keep_wh[slots] = left_wh
    for slot in range(slots - 1, -1, -1):
        keep = keep_wh[slot]
        keep[:] = keep_wh[slot + 1]
        for step in range(steps):
            if step_wh[slot, step] > 0:
                above = np.searchsorted(level_micro, step_micro[slot, step], side="right")
                if charging[slot, step]:
                    keep[above:] -= step_wh[slot, step]
                else:
                    keep[:above] += step_wh[slot, step]
        for level in range(len(keep)):
            keep[level] = min(max(keep[level], 0.0), most_wh[slot])
    return keep_wh


@njit(cache=True)
def _walk(
    edge_wh: Floats,
    price_micro: Floats,
    level_micro: Floats,
    keep_wh: Floats,
    fullest_wh: Floats,
    doubt_micro: float,
    stored_wh: float,
    efficiency: float,
) -> Ints:
    """In each slot, start from rest and take price step after price step while that pays."""
    slots, steps = price_micro.shape
    load_wh = np.zeros((2, slots), np.int64)
    for slot in range(slots):
        edges, keep = edge_wh[slot], keep_wh[slot + 1]
        draw = most = feed = 0.0
        for step in range(steps):
            if edges[step + 1] > edges[step] == most:
                price = price_micro[slot, step]
                kept = _dearer_wh(level_micro, keep, price / efficiency)
                most = max(most, min(edges[step + 1], (kept - stored_wh) / efficiency))
                if kept > fullest_wh[slot]:
                    # Here the doubt is turned round, so a later chance at this price wins.
                    urgent = _dearer_wh(level_micro, keep, (price + 2 * doubt_micro) / efficiency)
                    kept = max(urgent, fullest_wh[slot])
                if edges[step] == draw:
                    draw = max(draw, min(edges[step + 1], (kept - stored_wh) / efficiency))
        for step in range(steps - 1, -1, -1):
            if edges[step] < edges[step + 1] == -feed:
                kept = _dearer_wh(level_micro, keep, price_micro[slot, step] * efficiency)
                feed = max(feed, min(-edges[step], (stored_wh - kept) * efficiency))
        load = int(draw) if draw >= feed else -int(feed)
        stored_wh += load * efficiency if load > 0 else load / efficiency
        load_wh[0, slot], load_wh[1, slot] = load, int(most)
    return load_wh


@njit(cache=True)
def _dearer_wh(level_micro: Floats, keep_wh: Floats, price_micro: float) -> float:
    above = np.searchsorted(level_micro, price_micro, side="right")
    return float(keep_wh[above]) if above < len(level_micro) else 0.0
