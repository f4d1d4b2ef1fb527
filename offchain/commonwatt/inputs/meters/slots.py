"""Series on a timeline, in millionths of a Wh so that sums are exact."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.inputs.meters.idle import Spans
from commonwatt.inputs.meters.meter import Meter
from commonwatt.inputs.meters.series import Series
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import MICRO, Bools, Ints


@dataclass(frozen=True)
class Flow:
    """One direction of one meter, slot by slot."""

    energy_uwh: Ints
    """Also of the slots that are measured only in part."""
    complete: Bools
    estimated: Bools


def flows_of(meter: Meter, timeline: Timeline) -> dict[str, Flow]:
    """Of each direction that the meter has."""
    registers = {"import": meter.imports, "export": meter.exports}
    return {way: flow_of(own, timeline, meter.idle[way]) for way, own in registers.items() if own}


def flow_of(registers: Sequence[Series], timeline: Timeline, idle: Spans | None = None) -> Flow:
    """Add up registers. Each must be measured in all slots from its first row to its last."""
    edges = np.append(timeline.starts(), timeline.end)
    energy_uwh, covered, estimated = np.zeros((3, timeline.slots), np.int64)
    holed = np.zeros(timeline.slots, np.bool_)
    idle_seconds: Ints | int = 0
    if idle is not None and len(idle[0]):
        (idle_seconds,) = _spread(idle, edges, (idle[1] - idle[0],))
        covered += idle_seconds
    for series in registers:
        lengths = series.ends - series.starts
        amounts_uwh = np.rint(series.energy_wh * MICRO).astype(np.int64)
        energy, seconds, estimate = _spread(
            (series.starts, series.ends), edges, (amounts_uwh, lengths, lengths * series.estimated)
        )
        energy_uwh += energy
        estimated += estimate
        if series.cumulative:
            # A register's first and last readings fall where they may, and count all the same.
            covered += (seconds > 0) * timeline.slot_seconds
        else:
            covered += seconds
        if not series.alternates:
            holed |= seconds + idle_seconds < np.diff(
                edges.clip(series.first_start, series.last_end)
            )
    complete = (covered >= timeline.slot_seconds) & ~holed
    return Flow(energy_uwh, complete, complete & (estimated > 0))


def presence(flows: Collection[Flow], timeline: Timeline) -> tuple[Bools, Bools]:
    """The slots that have all of a meter's directions, and those of them with an estimate."""
    present, estimated = np.full(timeline.slots, bool(flows)), np.zeros(timeline.slots, np.bool_)
    for flow in flows:
        present &= flow.complete
        estimated |= flow.estimated
    return present, estimated & present


def whole_wh(energy_uwh: Ints) -> Ints:
    """Round the running total, so that no sum of slots in a row is off by 1 Wh or more."""
    return np.diff((np.cumsum(energy_uwh) + MICRO // 2) // MICRO, prepend=0)


def _spread(spans: Spans, edges: Ints, quantities: Sequence[Ints]) -> list[Ints]:
    """Each interval's amount shared evenly over its time, and added up between the edges."""
    starts, ends = spans
    ended = np.searchsorted(ends, edges, "right")
    running = np.append(starts, edges[-1])[ended]
    lengths = np.append(ends - starts, 1)[ended]
    share = np.maximum(edges - running, 0) / lengths
    spread = []
    for amounts in quantities:
        part = np.rint(np.append(amounts, 0)[ended] * share).astype(np.int64)
        spread.append(np.diff(np.append(0, np.cumsum(amounts))[ended] + part))
    return spread
