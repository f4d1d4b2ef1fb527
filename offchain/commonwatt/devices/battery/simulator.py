"""Simulated batteries. Each starts empty, and its state is its charge in Wh."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from commonwatt.devices.battery.owners import owners_of, split_equally
from commonwatt.household.simulator import Simulator
from commonwatt.model.units import Floats

if TYPE_CHECKING:
    from commonwatt.devices.battery.device import Batteries


class SimulatedBatteries(Simulator):
    device: "Batteries"

    def summary(self, bill_nano: Sequence[int]) -> list[dict[str, Any]]:
        entries = []
        for unit, settings in enumerate(self.device.settings):
            entry: dict[str, Any] = {
                "name" if settings.shared else "member": settings.meter,
                "drawn_wh": int(np.maximum(self.load_wh[unit], 0).sum()),
                "fed_wh": int(np.maximum(-self.load_wh[unit], 0).sum()),
                "final_charge_wh": round(self.state[unit, -1]),
            }
            if settings.shared:
                entry["bill_nano"] = nano = bill_nano[self.device.rows[unit]]
                entry["owners"] = split_equally(nano, owners_of(settings, self.site.metered))
            entries.append(entry)
        return entries

    def _run(self, first: int, wanted_w: Floats) -> Floats:
        hours = self.steps.slot_hours
        load_wh = np.rint(np.nan_to_num(wanted_w) * hours).astype(np.int64)
        for battery, load, charge in zip(self.device.batteries, load_wh, self.state, strict=True):
            load[:] = battery.follow(charge[first], load)
            charge[first + 1 : first + 1 + len(load)] = battery.charge_wh(charge[first], load)
        return load_wh / hours
