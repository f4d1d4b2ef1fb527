"""What `commonwatt meters` tells of each meter."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from commonwatt.inputs.meters.allocation import with_allocation
from commonwatt.inputs.meters.meter import Meter, sensible_interval, timeline_of
from commonwatt.inputs.meters.read import check_size, place_meter
from commonwatt.inputs.meters.slots import flows_of, presence, whole_wh
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Ints


@dataclass(frozen=True)
class Summary:
    """Slots are the meter's own, from its first row to its last."""

    meter: Meter
    slot_seconds: int
    import_wh: int | None
    export_wh: int | None
    billed_import_wh: int | None
    """Less what is in slots that are missing, as they lack a direction or part of their time."""
    billed_export_wh: int | None
    shared_in_wh: int | None
    """The grid operator's allocation, if the files carry one."""
    shared_out_wh: int | None
    missing_slots: int
    estimated_slots: int
    gaps: tuple[tuple[int, int], ...]
    """The start and the end of each run of missing slots."""

    @property
    def is_all_billed(self) -> bool:
        return (self.billed_import_wh, self.billed_export_wh) == (self.import_wh, self.export_wh)


def summarise(meter: Meter, zone: tzinfo, slot_seconds: int | None = None) -> Summary:
    """What is billed depends on the community's `slot_seconds`, where those are known."""
    timeline = timeline_of([meter], sensible_interval([meter]), zone)
    flows = flows_of(meter, timeline)
    totals_wh = {}
    for direction, flow in flows.items():
        energy_wh = whole_wh(flow.energy_uwh)
        check_size(meter, energy_wh, timeline, zone)
        totals_wh[direction] = int(energy_wh.sum())
    present, estimated = presence(flows.values(), timeline)
    edges = np.flatnonzero(np.diff(~present, prepend=False, append=False)).tolist()
    times = [timeline.time_of(slot) for slot in edges]
    billed = _billed(meter, timeline_of([meter], slot_seconds or timeline.slot_seconds, zone), zone)

    def total_wh(direction: str, energy_wh: Ints | None) -> int | None:
        return None if energy_wh is None or direction not in flows else int(energy_wh.sum())

    return Summary(
        meter,
        timeline.slot_seconds,
        import_wh=totals_wh.get("import"),
        export_wh=totals_wh.get("export"),
        billed_import_wh=total_wh("import", billed.import_wh),
        billed_export_wh=total_wh("export", billed.export_wh),
        shared_in_wh=total_wh("import", billed.shared_in_wh),
        shared_out_wh=total_wh("export", billed.shared_out_wh),
        missing_slots=int((~present).sum()),
        estimated_slots=int(estimated.sum()),
        gaps=tuple(zip(times[::2], times[1::2], strict=True)),
    )


def _billed(meter: Meter, timeline: Timeline, zone: tzinfo) -> Readings:
    readings = Readings.missing(1, timeline.slots)
    place_meter(meter, readings, 0, timeline, zone)
    return with_allocation(readings, [meter], timeline, zone)
