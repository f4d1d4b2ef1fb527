"""Quantities that each state their own interval, as a channel."""

import re
from collections.abc import Sequence
from datetime import UTC
from typing import NamedTuple

import numpy as np

from commonwatt.inputs.meters.channel import Channel, Meaning, Origin, to_channel
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.steps import LONGEST_SECONDS
from commonwatt.inputs.tables.trace import Clock, Trace


class Quantity(NamedTuple):
    start: int
    end: int
    value: float
    """NaN where the sender has none."""
    estimated: bool


def number_in(source: Source, text: str) -> float:
    if not re.fullmatch(r"(-?\d{1,15}([.,]\d*)?|[.,]\d+)?", text, re.ASCII):
        raise source.error(f"the quantity {text[:40]!r} is not a number: ask for the file again")
    return float(text.replace(",", ".") or "nan")


def channels_of(origin: Origin, series: dict[Meaning, list[Quantity]]) -> list[Channel]:
    found = (_channel(origin, meaning, own) for meaning, own in series.items() if own)
    return list(filter(None, found))


def _channel(origin: Origin, meaning: Meaning, quantities: Sequence[Quantity]) -> Channel | None:
    source = origin.source
    starts, ends, values, estimated = map(np.array, zip(*quantities, strict=True))
    if (ends <= starts).any():
        raise source.error("an interval does not end after its start: ask for the file again")
    if (ends - starts).max() > LONGEST_SECONDS and not origin.entry.interval_minutes:
        raise source.error(
            f"it has values for {(ends - starts).max() / 3600:g} hours at a time: "
            "ask the grid operator for those of each quarter of an hour"
        )
    zeros = np.zeros_like(starts)
    trace = Trace(starts, zeros, ends - starts, values, estimated, zeros)
    return to_channel(origin, meaning, trace, Clock(source, UTC))
