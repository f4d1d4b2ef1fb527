"""One simulated home: a recorded load, and devices that obey set-points. No I/O."""

from collections import deque
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from commonwatt.devices.battery.model import Battery
from commonwatt.devices.generator.model import Generator
from commonwatt.devices.thermostat.stages import rooms_of
from commonwatt.inputs.settings.thermostat import ThermostatSettings
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline

_MINUTE = 60
_Power = Annotated[float, Field(ge=-1e12, le=1e12)]


class SetPoint(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    power_w: _Power | None
    reactive_var: _Power = 0
    start: int = Field(alias="from")
    expires: int


class SimulatedHome:
    """With no set-point in force, a battery and a generator rest, a room holds its temperature,
    and export is not limited."""

    def __init__(
        self,
        battery: Battery | None,
        generator: Generator | None,
        thermostats: Sequence[ThermostatSettings],
    ) -> None:
        self._battery, self._generator = battery, generator
        self._rooms = rooms_of(thermostats, _MINUTE)
        self._orders: dict[str, deque[SetPoint]] = {
            device: deque(maxlen=64)
            for device in ("battery", "generator", "export", *self.room_names)
        }
        self._rooms_watt_minutes = 0
        self.stored_wh = 0.0
        self.room_c = self._rooms.setpoint_c
        self.import_wh = self.export_wh = 0
        """The meter's registers."""

    @property
    def room_names(self) -> list[str]:
        return [f"room{number}" for number in range(1, len(self._rooms.setpoint_c) + 1)]

    @property
    def charge_percent(self) -> float | None:
        battery = self._battery
        return None if battery is None else 100 * self.stored_wh / max(battery.capacity_wh, 1)

    def order(self, device: str, set_point: SetPoint) -> None:
        if device in self._orders and set_point not in self._orders[device]:
            self._orders[device].append(set_point)

    def run_minute(self, start: int, outdoor_c: float) -> None:
        rooms = self._rooms
        power_w = rooms.hold_w(self.room_c, np.array([outdoor_c]))[:, 0]
        for room, name in enumerate(self.room_names):
            if (order := self._in_force(name, start)) and order.power_w is not None:
                power_w[room] = np.clip(order.power_w, rooms.least_w[room], rooms.most_w[room])
        self.room_c = rooms.advance(self.room_c, outdoor_c, power_w)
        self._rooms_watt_minutes += round(np.abs(power_w).sum())

    def close_slot(self, slot: Timeline, recorded: Readings) -> tuple[int, int]:
        """Count a slot on the registers. Returns its net Wh, and the varh that were fed."""
        minutes = range(slot.start, slot.end, _MINUTE)
        load_wh, self._rooms_watt_minutes = divmod(self._rooms_watt_minutes, 60)
        fed_varh = 0
        if unit := self._generator:
            made_wh, fed_varh = self._ordered("generator", minutes)
            load_wh -= min(max(made_wh, 0), unit.max_wh)
            fed_varh = min(max(fed_varh, -unit.reactive_varh), unit.reactive_varh)
        if battery := self._battery:
            wanted_wh = np.array([self._ordered("battery", minutes)[0]])
            battery_wh = battery.follow(self.stored_wh, wanted_wh)
            self.stored_wh += float(battery.gain_wh(battery_wh)[0])
            load_wh += int(battery_wh[0])
        readings = recorded.with_load(np.array([[load_wh]]))
        limit = self._in_force("export", minutes[-1])
        if limit and limit.power_w is not None:
            excess_wh = -readings.net_wh - round(limit.power_w * slot.slot_hours)
            readings = readings.with_load(np.clip(excess_wh, 0, recorded.export_wh))
        self.import_wh += int(readings.import_wh[0, 0])
        self.export_wh += int(readings.export_wh[0, 0])
        return int(readings.net_wh[0, 0]), fed_varh

    def _ordered(self, device: str, minutes: range) -> tuple[int, int]:
        orders = [order for minute in minutes if (order := self._in_force(device, minute))]
        active_wh = sum(order.power_w or 0 for order in orders) / 60
        return round(active_wh), round(sum(order.reactive_var for order in orders) / 60)

    def _in_force(self, device: str, minute: int) -> SetPoint | None:
        """The latest that covers the whole minute."""
        orders = reversed(list(self._orders[device]))
        return next((one for one in orders if one.start <= minute <= one.expires - _MINUTE), None)
