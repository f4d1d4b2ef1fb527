"""Readings at steps that are shorter than a slot, for thermostats that correct inside it."""

from collections.abc import Sequence

import numpy as np

from commonwatt.inputs.meters.meter import Meter
from commonwatt.inputs.meters.slots import flows_of, presence
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import MICRO, Floats


def fine_power_w(meters: Sequence[Meter], slots: Timeline, step_seconds: int) -> Floats:
    """[member, step]: the net import. It is NaN where a reading is missing, or reaches beyond its
    step: spread over several, it would tell of minutes that are yet to come."""
    steps = Timeline(slots.start, step_seconds, (slots.end - slots.start) // step_seconds)
    power_w = np.zeros((len(meters), steps.slots))
    for row, meter in zip(power_w, meters, strict=True):
        flows, overlaps = flows_of(meter, steps), np.zeros(steps.slots + 1, np.int64)
        for direction, flow in flows.items():
            row += (1 if direction == "import" else -1) * flow.energy_uwh / MICRO / steps.slot_hours
        for series in meter.imports + meter.exports:
            long = series.ends - series.starts > step_seconds
            for times, change in ((series.starts, 1), (series.ends + step_seconds - 1, -1)):
                step = (times[long] - steps.start) // step_seconds
                np.add.at(overlaps, step.clip(0, steps.slots), change)
        row[~presence(flows.values(), steps)[0] | (overlaps.cumsum()[:-1] > 0)] = np.nan
    return power_w
