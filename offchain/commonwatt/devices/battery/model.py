"""A battery's physics."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numba import njit

from commonwatt.inputs.household import HomeBattery
from commonwatt.inputs.settings.battery import BatterySettings
from commonwatt.model.units import Floats, Ints


@dataclass(frozen=True)
class Battery:
    """Its load is in whole Wh at the meter: positive charges, negative feeds."""

    capacity_wh: float
    power_wh: int
    """The most that it draws or feeds in one slot."""
    efficiency: float
    """Each way."""

    @classmethod
    def of(cls, settings: BatterySettings | HomeBattery, slot_seconds: int) -> Self:
        power_wh = math.floor(round(settings.power_kw * slot_seconds / 3.6, 6))
        return cls(settings.capacity_kwh * 1000, power_wh, settings.efficiency)

    @property
    def slots_to_fill(self) -> float:
        return self.capacity_wh / max(self.power_wh, 1)

    def gain_wh(self, load_wh: Ints | Floats) -> Floats:
        """What each load adds to the charge."""
        return np.where(load_wh > 0, load_wh * self.efficiency, load_wh / self.efficiency)

    def charge_wh(self, stored_wh: float, load_wh: Ints) -> Floats:
        """The charge after each slot."""
        return np.asarray(stored_wh + np.cumsum(self.gain_wh(load_wh)))

    def reach_wh(self, stored_wh: float, wanted_wh: Ints) -> Ints:
        """[least, followed and most, slot]: its loads, if each slot before went as wanted."""
        sizes = float(self.capacity_wh), self.power_wh, float(self.efficiency)
        return _follow(*sizes, float(stored_wh), np.ascontiguousarray(wanted_wh, np.int64))

    def follow(self, stored_wh: float, wanted_wh: Ints) -> Ints:
        """As much of each slot's wanted load as the power and the charge allow."""
        return np.asarray(self.reach_wh(stored_wh, wanted_wh)[1])


@njit(cache=True)
def _follow(
    capacity_wh: float, power_wh: int, efficiency: float, stored_wh: float, wanted_wh: Ints
) -> Ints:
    load_wh = np.empty((3, len(wanted_wh)), np.int64)
    for slot, wanted in enumerate(wanted_wh):
        room = np.floor(max(capacity_wh - stored_wh, 0) / efficiency)
        left = np.floor(max(stored_wh, 0) * efficiency)
        least, most = -min(left, power_wh), min(room, power_wh)
        load = max(min(wanted, most), least)
        load_wh[0, slot], load_wh[1, slot], load_wh[2, slot] = least, load, most
        stored_wh += load * efficiency if load > 0 else load / efficiency
    return load_wh
