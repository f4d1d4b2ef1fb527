"""Simulated equipment, which obeys set-points in a run and in the plant."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from commonwatt.inputs.site import Site
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats, Ints

if TYPE_CHECKING:
    from commonwatt.household.device import Device

# Far above the error of a float's sums, and far below a watt for a minute.
_SLACK_WH = 1e-4


class EnergyCounter:
    """Turns power into whole Wh. Fractions carry over, as they do in a meter's register."""

    def __init__(self) -> None:
        self._carried_wh: Floats | float = 0.0

    def count(self, drawn_w: Floats, steps: Timeline, edges: Ints) -> Ints:
        """[unit, interval]: the Wh between the times `edges`, from the power in each step."""
        step, seconds = np.divmod(edges - steps.start, steps.slot_seconds)
        nothing = np.zeros((len(drawn_w), 1))
        earlier_w = np.hstack((nothing, drawn_w)).cumsum(axis=1)[:, step]
        joules = earlier_w * steps.slot_seconds + np.hstack((drawn_w, nothing))[:, step] * seconds
        register_wh = (joules - joules[:, :1]) / 3600 + self._carried_wh
        whole_wh = np.floor(register_wh + _SLACK_WH)
        self._carried_wh = (register_wh - whole_wh)[:, -1:]
        return np.asarray(np.diff(whole_wh), np.int64)


class Simulator:
    """This one does exactly as it is told, and rests without a set-point.

    Its arrays run over the device's units and the site's time, and so are the record of a run.
    """

    def __init__(self, device: "Device", site: Site) -> None:
        self.device, self.site = device, site
        units, slots = len(device.rows), site.slots
        steps = -((slots.start - slots.end) // device.step_seconds)
        self.steps = Timeline(slots.start, device.step_seconds, steps)
        self.power_w = np.zeros((units, steps))
        self.state = np.zeros((units, steps + 1))
        """What the sensors measure as each step starts, and after the last."""
        self.load_wh = np.zeros((units, slots.slots), np.int64)
        self.metered = np.ones((units, slots.slots), np.bool_)
        """Where the meter has a reading. Elsewhere the load is on no bill."""
        self._counter = EnergyCounter()

    def measure(self, moment: int) -> Floats:
        return self.state[:, max(self.steps.slot_at(moment), 0)].copy()

    def due(self, moment: int) -> Floats:
        """What each unit's timer shows."""
        return np.zeros(len(self.state))

    def obey(self, start: int, power_w: Floats) -> None:
        """Run the steps from `start` on. NaN stands for no set-point."""
        first = self.steps.slot_at(start)
        self.power_w[:, first : first + power_w.shape[1]] = self._run(first, power_w)

    def meter(self, slots: Timeline, readings: Readings) -> Readings:
        """Add the load to the readings of some slots that have been run."""
        load_wh, span = self._count(self._counter, slots), self._span(slots)
        self.load_wh[:, span], self.metered[:, span] = load_wh, readings.present[self.device.rows]
        return readings.with_load(self.device.by_household(load_wh))

    def preview_wh(self, slots: Timeline) -> Ints:
        """[household, slot]: what `meter` will add, unless the steps are run again."""
        return self.device.by_household(self._count(copy(self._counter), slots))

    def jump(self, old: int, new: int) -> None:
        """Carry the state from one time of the site to another."""
        self.state[:, self.steps.slot_at(new)] = self.measure(old)

    def summary(self, bill_nano: Sequence[int]) -> Any:
        """Its entry in summary.json, given each member's bill."""
        totals_wh = (self.load_wh * self.metered).sum(axis=1).tolist()
        return {member: {"load_wh": wh} for member, wh in zip(self.meters, totals_wh, strict=True)}

    @property
    def meters(self) -> list[str]:
        """The member that each unit is behind."""
        return [self.site.members[row] for row in self.device.rows]

    def _run(self, first: int, wanted_w: Floats) -> Floats:
        """The power that the units run at from step `first` on. It also sets their later states."""
        return np.nan_to_num(wanted_w)

    def _count(self, counter: EnergyCounter, slots: Timeline) -> Ints:
        first, stop = self.steps.overlapping(slots.start, slots.end)
        drawn_w = self.device.drawn_w(self.power_w[:, first:stop])
        return counter.count(drawn_w, self.steps.window(first, stop), slots.edges())

    def _span(self, slots: Timeline) -> slice:
        return slice(*self.site.slots.overlapping(slots.start, slots.end))
