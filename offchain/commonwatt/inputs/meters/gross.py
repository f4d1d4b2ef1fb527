"""Load and generation that were measured apart, as the import and export that the grid saw."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from commonwatt.inputs.meters.channel import Channel, Meaning
from commonwatt.inputs.meters.meter import gather, grouped, timeline_of
from commonwatt.inputs.meters.slots import flow_of
from commonwatt.model.units import MICRO


def netted(channels: Sequence[Channel], zone: tzinfo) -> list[Channel]:
    """Net each of the file's own intervals, whatever the community's slots are."""
    net = []
    for meter_id, own in grouped(channels, lambda channel: channel.meaning.meter).items():
        origin = own[0].origin
        meter = gather(meter_id or origin.source.stem, own, zone)
        if not (meter.imports and meter.exports):
            net += own
            continue
        timeline = timeline_of([meter], meter.step_seconds or 60, zone)
        load, generation = flow_of(meter.imports, timeline), flow_of(meter.exports, timeline)
        net_wh = (load.energy_uwh - generation.energy_uwh) / MICRO
        net_wh[~(load.complete & generation.complete)] = np.nan
        starts, estimated = timeline.starts(), load.estimated | generation.estimated
        times, lines = (starts, starts + timeline.slot_seconds), np.zeros_like(starts)
        flows = {
            Meaning("import", meter=meter_id): net_wh,
            Meaning("export", meter=meter_id): -net_wh,
        }
        net += [
            Channel(origin, meaning, *times, np.maximum(energy_wh, 0), estimated, lines)
            for meaning, energy_wh in flows.items()
        ]
    return net
