"""A charger, and the choice of when to run it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.devices.battery.prices import BatteryGoal, BatteryOutlook, price_steps
from commonwatt.inputs.settings.car import ChargerSettings
from commonwatt.model.units import Floats, Ints

_PHASE_VOLTS = 230
_MOST_ON_ONE_PHASE_KW = 7.4
# Between equal prices, a slot with one charger's power less on the tie-line wins by this much.
_VALLEY_MICRO = 10


@dataclass(frozen=True)
class Charger:
    """It is off, or runs at whole amperes from its least current up. The car stops it when full."""

    current_a: Ints
    """[level], rising from 0."""
    level_wh: Ints
    """[level]: what it draws in a whole slot."""

    @classmethod
    def of(cls, settings: ChargerSettings, slot_seconds: int) -> Self:
        phases = settings.phases or (1 if settings.power_kw <= _MOST_ON_ONE_PHASE_KW else 3)
        rated_w, ampere_w = settings.power_kw * 1000, _PHASE_VOLTS * phases
        most_a = max(math.ceil(rated_w / ampere_w), settings.min_current_a)
        current_a = np.append(0, np.arange(settings.min_current_a, most_a + 1))
        level_wh = np.minimum(current_a * ampere_w, rated_w) * slot_seconds / 3600
        return cls(current_a, np.floor(np.round(level_wh, 6)).astype(np.int64))

    @property
    def power_wh(self) -> int:
        return int(self.level_wh[-1])

    def reach_wh(self, share: Floats | float) -> Ints:
        """[..., level]: what it draws if the car is there for this share of the slot."""
        return np.multiply.outer(share, self.level_wh).astype(np.int64)

    def prices_micro(self, goal: BatteryGoal, outlook: BatteryOutlook) -> Floats:
        """[slot, level above 0]: what the owner pays for each Wh of the step up to that level."""
        steps, level_wh = price_steps(goal, outlook, self.power_wh), self.level_wh
        taken_wh = np.diff(steps.edge_wh[..., None].clip(0, level_wh), axis=1)
        cost = (taken_wh * steps.price_micro[..., None]).sum(axis=1)
        tie_line = (outlook.tie_line_wh[:, None] + level_wh[1:]) / max(self.power_wh, 1)
        price = np.diff(cost) / np.maximum(np.diff(level_wh), 1) + _VALLEY_MICRO * tie_line
        return np.maximum.accumulate(price, axis=1)


def load_now_wh(
    need_wh: int, reach_wh: Ints, now_micro: Floats, later_micro: Floats, reliance: float
) -> tuple[int, int]:
    """What to draw in the first slot that is left of a stay, and how much of that cannot wait.

    `reach_wh` is [slot, level] over those slots, and `later_micro` prices all but the first. It
    goes up a level while later slots cannot deliver the need for less, and in any case far enough
    to finish with the share `reliance` of their power.
    """
    now_wh, later_wh = reach_wh[0], np.diff(reach_wh[1:]).ravel()
    cheaper_wh = (later_micro.ravel() < now_micro[:, None]) @ later_wh
    level = int((need_wh - cheaper_wh > (now_wh[:-1] + now_wh[1:]) / 2).sum())
    least = min(int(np.searchsorted(now_wh, need_wh - reliance * later_wh.sum())), len(now_micro))
    if not cheaper_wh[0]:
        # No better slot will come, even for a need that is less than one step.
        level = max(level, 1)
    return min(int(now_wh[max(level, least)]), need_wh), min(int(now_wh[least]), need_wh)
