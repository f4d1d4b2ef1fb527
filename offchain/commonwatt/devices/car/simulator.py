"""Simulated cars. A state is the Wh that a plugged-in car still needs, and otherwise 0."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from commonwatt.household.simulator import Simulator
from commonwatt.inputs.site import Site
from commonwatt.inputs.tables.words import listed
from commonwatt.model.units import Floats

if TYPE_CHECKING:
    from commonwatt.devices.car.device import Cars

_log = logging.getLogger(__name__)


class SimulatedCars(Simulator):
    """Without a set-point, a car charges at once."""

    device: "Cars"

    def __init__(self, device: "Cars", site: Site) -> None:
        super().__init__(device, site)
        placed = [stays.on(self.steps.window(0, self.steps.slots + 1)) for stays in site.stays]
        self._stay, shares = np.array([stay for stay, _ in placed]), [share for _, share in placed]
        self._most_wh = np.array(shares) * [[charger.power_wh] for charger in device.chargers]
        for state, stays, stay in zip(self.state, site.stays, self._stay, strict=True):
            state[:] = np.append(stays.need_wh, 0)[stay]

    def due(self, moment: int) -> Floats:
        now = self._stay[:, max(self.steps.slot_at(moment), 0)]
        pairs = zip(self.site.stays, now, strict=True)
        return np.array([np.append(stays.leaves, 0)[stay] for stays, stay in pairs], np.float64)

    def jump(self, old: int, new: int) -> None:
        """Where the meter files start again, so do the stays."""

    def summary(self, bill_nano: Sequence[int]) -> dict[str, Any]:
        units = []
        for unit, (member, stays) in enumerate(zip(self.meters, self.site.stays, strict=True)):
            load_wh = self.load_wh[unit]
            charged_wh = np.bincount(self._stay[unit, :-1] + 1, load_wh, len(stays.need_wh) + 1)[1:]
            short_wh = stays.need_wh - charged_wh.astype(np.int64)
            units.append(
                {
                    "member": member,
                    "charging": self.device.settings[unit].charging,
                    "stays": len(short_wh),
                    "short_stays": int(np.count_nonzero(short_wh)),
                    "charged_wh": int(load_wh.sum()),
                    "unmetered_wh": int(load_wh[~self.metered[unit]].sum()),
                    "short_wh": int(short_wh.sum()),
                }
            )
        if short := {one["member"]: None for one in units if one["short_wh"]}:
            _log.warning(
                "cars: a car of %s left before it was full: check power_kw, its stays and the "
                "feeder's room",
                listed(short, 8),
            )
        totals = {key: sum(one[key] for one in units) for key in ("charged_wh", "short_wh")}
        return {**totals, "units": units}

    def _run(self, first: int, wanted_w: Floats) -> Floats:
        hours = self.steps.slot_hours
        load_wh = np.rint(np.nan_to_num(wanted_w * hours, nan=np.inf)).clip(min=0)
        for slot, load in enumerate(load_wh.T, first):
            need_wh = self.state[:, slot]
            load[:] = np.minimum(load, np.minimum(need_wh, np.floor(self._most_wh[:, slot])))
            stays_on = self._stay[:, slot + 1] == self._stay[:, slot]
            self.state[stays_on, slot + 1] = (need_wh - load)[stays_on]
        return np.asarray(load_wh / hours)
