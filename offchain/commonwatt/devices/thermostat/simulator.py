"""Simulated rooms, and what they did beside what holding the set point would have done."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from commonwatt.devices.thermostat.stages import slot_energy_wh
from commonwatt.household.simulator import Simulator
from commonwatt.inputs.site import Site
from commonwatt.inputs.tables.words import listed
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import STAGE_SECONDS, Timeline
from commonwatt.model.units import Bools, Floats, Ints

if TYPE_CHECKING:
    from commonwatt.devices.thermostat.device import Thermostats

# No thermometer in a room tells a hundredth of a degree.
_TOLERANCE_C = 0.01

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RoomTotals:
    member: str
    energy_wh: int
    unmetered_wh: int
    """The part of it that fell in slots without a reading, and so is on no bill."""
    setpoint_energy_wh: int
    coldest_c: float
    warmest_c: float
    too_cold_minutes: int
    too_warm_minutes: int


class SimulatedRooms(Simulator):
    """A room starts at its set point, and holds that when it is given no power to run at."""

    device: "Thermostats"

    def __init__(self, device: "Thermostats", site: Site) -> None:
        super().__init__(device, site)
        assert site.weather is not None
        self._outdoor_c = site.weather.at(self.steps.starts())
        self.state[:] = device.rooms.setpoint_c[:, None]
        self._others_wh = np.zeros(site.slots.slots, np.int64)
        """The community's net import before thermostats and batteries."""

    def meter(self, slots: Timeline, readings: Readings) -> Readings:
        self._others_wh[self._span(slots)] = readings.net_wh.sum(axis=0)
        return super().meter(slots, readings)

    @property
    def room_c(self) -> Floats:
        """[room, stage]: at the stage's end."""
        return self.state[:, 1:]

    @cached_property
    def hold_wh(self) -> Ints:
        """[room, slot]: the load of holding the set point."""
        hold_w = self.device.rooms.hold_w(self.device.rooms.setpoint_c, self._outdoor_c)
        # Room by room, because a year of all at once would take a gigabyte.
        return np.vstack([slot_energy_wh(row[None], self.steps, self.site.slots) for row in hold_w])

    def tie_line_w(self, load_wh: Ints) -> Floats:
        return np.asarray(
            (self._others_wh + (load_wh * self.metered).sum(axis=0)) / self.site.slots.slot_hours
        )

    @cached_property
    def rooms(self) -> list[RoomTotals]:
        totals = []
        for room, unit in enumerate(self.device.settings):
            room_c, leeway_c = self.room_c[room], unit.band_c + _TOLERANCE_C
            totals.append(
                RoomTotals(
                    member=unit.member,
                    energy_wh=int(self.load_wh[room].sum()),
                    unmetered_wh=int(self.load_wh[room, ~self.metered[room]].sum()),
                    setpoint_energy_wh=int(self.hold_wh[room].sum()),
                    coldest_c=round(float(room_c.min()), 2),
                    warmest_c=round(float(room_c.max()), 2),
                    too_cold_minutes=_minutes(room_c < unit.setpoint_c - leeway_c),
                    too_warm_minutes=_minutes(room_c > unit.setpoint_c + leeway_c),
                )
            )
        return totals

    def summary(self, bill_nano: Sequence[int]) -> dict[str, Any]:
        self._warn_of_weak_devices()
        endings = self.device.endings
        return {
            "objective": self.device.context.rules.objective,
            "swing_w": swing_w(self.tie_line_w(self.load_wh)),
            "setpoint_swing_w": swing_w(self.tie_line_w(self.hold_wh)),
            "games": endings.total(),
            "rounds": self.device.rounds,
            "cycles": endings["cycle"],
            "round_limits": endings["round limit"],
            "rooms": [asdict(room) for room in self.rooms],
        }

    def _run(self, first: int, wanted_w: Floats) -> Floats:
        rooms = self.device.rooms
        power_w = np.minimum(np.maximum(wanted_w.T, rooms.least_w), rooms.most_w)
        for stage, stage_w in enumerate(power_w, first):
            room_c, outdoor_c = self.state[:, stage], self._outdoor_c[stage : stage + 1]
            if (unset := np.isnan(stage_w)).any():
                stage_w[unset] = rooms.hold_w(room_c, outdoor_c)[unset, 0]
            self.state[:, stage + 1] = rooms.advance(room_c, outdoor_c[0], stage_w)
        return np.asarray(power_w.T)

    def _warn_of_weak_devices(self) -> None:
        """A heater cannot be blamed for a hot summer, but it can for a cold room."""
        weak = {
            room.member: None
            for unit, room in zip(self.device.settings, self.rooms, strict=True)
            if (room.too_cold_minutes and unit.mode != "cool")
            or (room.too_warm_minutes and unit.mode != "heat")
        }
        if weak:
            _log.warning(
                "thermostats: even at full power, a room of %s left its comfort band: "
                "check power_kw, cop and loss_kw_per_c",
                listed(weak, 8),
            )


def swing_w(tie_line_w: Floats) -> int:
    """The sum of the changes in power from each slot to the next."""
    return round(float(np.abs(np.diff(tie_line_w)).sum()))


def _minutes(stages: Bools) -> int:
    return int(stages.sum()) * STAGE_SECONDS // 60
