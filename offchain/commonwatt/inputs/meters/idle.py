"""When a meter's direction has no value because nothing flowed, and not because one is missing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from commonwatt.inputs.meters import evidence
from commonwatt.inputs.meters.channel import Channel
from commonwatt.inputs.meters.profile import ANY_TABLE
from commonwatt.model.units import Ints

Spans = tuple[Ints, Ints]
"""Starts and ends, in order and without overlap."""


def idle_spans(flows: Sequence[Channel], direction: str) -> Spans:
    """Of one member's flows. A download covers one period, so a direction that starts later in it
    was zero before, as export is before the panels go up. Another file may just start later."""
    stated = {channel.origin.entry.late_direction for channel in flows}
    measured = [channel for channel in flows if not np.isnan(channel.energy_wh).all()]
    downloads = defaultdict(list)
    for channel in measured:
        downloads[channel.origin.source.path, channel.meaning.meter].append(channel)
    found = [
        spans
        for own in [*downloads.values(), *[measured] * ("zero" in stated)]
        for spans in _idle(own, direction, is_late_zero="missing" not in stated)
    ]
    if not found:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    starts, ends = (np.concatenate(side) for side in zip(*found, strict=True))
    order = np.argsort(starts, kind="stable")
    starts, ends = starts[order], np.maximum.accumulate(ends[order])
    apart = np.append(True, starts[1:] > ends[:-1])
    return starts[apart], ends[np.roll(apart, -1)]


def _idle(channels: list[Channel], direction: str, is_late_zero: bool) -> Iterator[Spans]:
    own = [channel for channel in channels if channel.meaning.direction == direction]
    others = [channel for channel in channels if channel.meaning.direction != direction]
    if not (own and others):
        return
    (starts, _), (other_starts, other_ends) = _with_values(own), _with_values(others)
    first, other_first = starts.min(), other_starts.min()
    if other_first < first and is_late_zero:
        if all(channel.origin.entry.late_direction is None for channel in channels):
            own[0].origin.source.assume(
                f"its {direction} starts later than the other direction, and is zero until then",
                'late_direction = "missing"',
            )
        yield np.array([other_first]), np.array([first])
    origin = own[0].origin
    # Some tables give, for each time, only the direction in which energy flowed.
    if origin.format == ANY_TABLE.name and not origin.cumulative and first != other_first:
        times = np.union1d(starts, other_starts)
        if evidence.take_turns([np.isin(times, starts), np.isin(times, other_starts)]):
            origin.source.warn("each time has import or export: the other is taken as zero")
            yield other_starts, other_ends


def _with_values(channels: list[Channel]) -> Spans:
    known = [~np.isnan(channel.energy_wh) for channel in channels]
    starts, ends = zip(
        *((c.starts[k], c.ends[k]) for c, k in zip(channels, known, strict=True)), strict=True
    )
    return np.concatenate(starts), np.concatenate(ends)
