"""Simulated rooms, and what they did beside what holding the set point would have done."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from commonwatt.devices.thermostat.stages import rooms_of, slot_energy_wh
from commonwatt.household.simulator import Simulator
from commonwatt.inputs.site import Site
from commonwatt.inputs.tables.words import listed
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import STAGE_SECONDS, Timeline
from commonwatt.model.units import Floats, Ints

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
    power_changes: int


class SimulatedRooms(Simulator):
    """A room starts at its set point, and holds that when it is given no power to run at."""

    device: "Thermostats"

    def __init__(self, device: "Thermostats", site: Site) -> None:
        super().__init__(device, site)
        assert site.weather is not None
        # The weather changes from stage to stage, as the thermostats see it.
        starts = self.steps.starts()
        self._outdoor_c = site.weather.at(starts - (starts - self.steps.start) % STAGE_SECONDS)
        self._rooms = rooms_of(device.settings, device.step_seconds)
        self.state[:] = device.rooms.setpoint_c[:, None]
        self._others_wh = np.zeros(site.slots.slots, np.int64)
        """The community's net import before thermostats and batteries."""

    def meter(self, slots: Timeline, readings: Readings) -> Readings:
        self._others_wh[self._span(slots)] = readings.net_wh.sum(axis=0)
        return super().meter(slots, readings)

    @property
    def room_c(self) -> Floats:
        """[room, step]: at the step's end."""
        return self.state[:, 1:]

    @property
    def _hold_w(self) -> Floats:
        return self._rooms.hold_w(self._rooms.setpoint_c, self._outdoor_c)

    @cached_property
    def hold_wh(self) -> Ints:
        """[room, slot]: the load of holding the set point."""
        # Room by room, because a year of all at once would take a gigabyte.
        return np.vstack(
            [slot_energy_wh(row[None], self.steps, self.site.slots) for row in self._hold_w]
        )

    def tie_line_w(self, load_wh: Ints) -> Floats:
        return np.asarray(
            (self._others_wh + (load_wh * self.metered).sum(axis=0)) / self.site.slots.slot_hours
        )

    @cached_property
    def rooms(self) -> list[RoomTotals]:
        totals, minutes = [], self.steps.slot_seconds // 60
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
                    too_cold_minutes=minutes * int((room_c < unit.setpoint_c - leeway_c).sum()),
                    too_warm_minutes=minutes * int((room_c > unit.setpoint_c + leeway_c).sum()),
                    power_changes=int(np.count_nonzero(np.diff(self.power_w[room]))),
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
            **self._step_swings_w(),
            "games": endings.total(),
            "rounds": self.device.rounds,
            "cycles": endings["cycle"],
            "round_limits": endings["round limit"],
            "rooms": [asdict(room) for room in self.rooms],
        }

    def _step_swings_w(self) -> dict[str, int]:
        """From step to step, over the meters that are read so often, and all rooms."""
        if self.site.fine_w is None or not self.device.context.rules.correction_seconds:
            return {}
        others_w = np.nansum(self.site.fine_w, axis=0)
        return {
            "step_swing_w": swing_w(others_w + np.abs(self.power_w).sum(axis=0)),
            "setpoint_step_swing_w": swing_w(others_w + np.abs(self._hold_w).sum(axis=0)),
        }

    def _run(self, first: int, wanted_w: Floats) -> Floats:
        rooms = self._rooms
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
