"""The grid operator's allocation: how much of each flow it counts as shared in the community."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from commonwatt.inputs.meters.meter import Meter
from commonwatt.inputs.meters.slots import flow_of, whole_wh
from commonwatt.inputs.tables.zones import local_text
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import MICRO, Bools, Ints

_log = logging.getLogger(__name__)


def with_allocation(
    readings: Readings, meters: Sequence[Meter], timeline: Timeline, zone: tzinfo
) -> Readings:
    """The meters' readings with the allocation that their files carry, if any does."""
    if not any(meter.shares for meter in meters):
        return readings
    flows_wh = {"import": readings.import_wh, "export": readings.export_wh}
    shared_wh = {direction: np.zeros_like(wh) for direction, wh in flows_wh.items()}
    allocated = readings.present.copy()
    for row, meter in enumerate(meters):
        shared_uwh = {}
        for direction, flow_wh in flows_wh.items():
            shared_uwh[direction], known = _shared_uwh(meter, direction, timeline)
            allocated[row] &= known | (flow_wh[row] == 0)
        for direction, flow_wh in flows_wh.items():
            stated_uwh = shared_uwh[direction] * allocated[row]
            _tell_of_excess(meter, direction, stated_uwh, flow_wh[row], timeline, zone)
            shared_wh[direction][row] = _whole_within(stated_uwh, flow_wh[row])
    return replace(
        readings,
        shared_in_wh=shared_wh["import"],
        shared_out_wh=shared_wh["export"],
        allocated=allocated,
    )


def _shared_uwh(meter: Meter, direction: str, timeline: Timeline) -> tuple[Ints, Bools]:
    """The shared energy in each slot, and whether the files tell it."""
    shares = [share for share in meter.shares if share.direction == direction]
    shared_uwh, known = np.zeros(timeline.slots, np.int64), np.full(timeline.slots, bool(shares))
    for sign, registers in (
        (1, [series for share in shares for series in share.added]),
        (-1, [series for share in shares for series in share.subtracted]),
    ):
        if registers:
            flow = flow_of(registers, timeline)
            shared_uwh += sign * flow.energy_uwh
            known &= flow.complete
    return shared_uwh * known, known


def _whole_within(shared_uwh: Ints, flow_wh: Ints) -> Ints:
    """Round the running total. What a slot's flow has no room for goes to the next share."""
    room_wh = np.minimum(flow_wh, -(-shared_uwh.clip(0) // MICRO))
    # The flow was rounded too, so up to a Wh above it is energy that did flow.
    wanted_wh = np.cumsum(
        whole_wh(np.where(_fits(shared_uwh, flow_wh), shared_uwh, room_wh * MICRO))
    )
    most_wh = np.cumsum(room_wh)
    totals_wh: Ints = most_wh + np.minimum.accumulate(np.minimum(wanted_wh - most_wh, 0))
    return np.asarray(np.diff(totals_wh, prepend=0))


def _fits(shared_uwh: Ints, flow_wh: Ints) -> Bools:
    return (shared_uwh >= 0) & (shared_uwh < (flow_wh + 1) * MICRO)


def _tell_of_excess(
    meter: Meter, direction: str, shared_uwh: Ints, flow_wh: Ints, timeline: Timeline, zone: tzinfo
) -> None:
    slots = np.flatnonzero((shared_uwh < -MICRO) | (shared_uwh > (flow_wh + 1) * MICRO))
    if len(slots):
        _log.warning(
            "%s: the shared %s of %r is not between 0 and its %s in %d slot(s), from %s: "
            "it is cut to fit; ask the grid operator for a corrected file",
            meter.files[0],
            direction,
            meter.member,
            direction,
            len(slots),
            local_text(timeline.time_of(int(slots[0])), zone),
        )
