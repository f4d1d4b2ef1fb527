"""A battery's physics."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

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
    def of(cls, settings: BatterySettings, slot_seconds: int) -> Self:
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

    def follow(self, stored_wh: float, wanted_wh: Ints) -> Ints:
        """As much of each slot's wanted load as the power and the charge allow."""
        load_wh = []
        for wanted in wanted_wh.tolist():
            room = math.floor(max(self.capacity_wh - stored_wh, 0) / self.efficiency)
            left = math.floor(max(stored_wh, 0) * self.efficiency)
            load = max(min(wanted, room, self.power_wh), -left, -self.power_wh)
            stored_wh += load * self.efficiency if load > 0 else load / self.efficiency
            load_wh.append(load)
        return np.array(load_wh, np.int64)
