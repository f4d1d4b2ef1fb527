"""What `commonwatt meters` tells of each meter."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from commonwatt.inputs.meters.meter import Meter, sensible_interval, timeline_of
from commonwatt.inputs.meters.read import check_size
from commonwatt.inputs.meters.slots import flow_of, whole_wh


@dataclass(frozen=True)
class Summary:
    """Slots are the meter's own, from its first row to its last."""

    meter: Meter
    slot_seconds: int
    import_wh: int | None
    export_wh: int | None
    missing_slots: int
    estimated_slots: int
    gaps: tuple[tuple[int, int], ...]
    """The start and the end of each run of missing slots."""


def summarise(meter: Meter, zone: tzinfo) -> Summary:
    timeline = timeline_of([meter], sensible_interval([meter]), zone)
    present = np.full(timeline.slots, bool(meter.imports or meter.exports))
    estimated = np.zeros(timeline.slots, np.bool_)
    totals: list[int | None] = []
    for registers in (meter.imports, meter.exports):
        flow = flow_of(registers, timeline)
        energy_wh = whole_wh(flow.energy_uwh)
        check_size(meter, energy_wh, timeline, zone)
        totals.append(int(energy_wh.sum()) if registers else None)
        if registers:
            present &= flow.complete
            estimated |= flow.estimated
    edges = np.flatnonzero(np.diff(~present, prepend=False, append=False)).tolist()
    times = [timeline.time_of(slot) for slot in edges]
    counts = int((~present).sum()), int((estimated & present).sum())
    gaps = tuple(zip(times[::2], times[1::2], strict=True))
    return Summary(meter, timeline.slot_seconds, totals[0], totals[1], *counts, gaps)
