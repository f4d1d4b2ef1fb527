"""Green Button (ESPI): an Atom feed whose entries find one another by their links."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC
from xml.etree.ElementTree import Element

import numpy as np

from commonwatt.inputs.meters.channel import Channel, Meaning, Origin, to_channel
from commonwatt.inputs.meters.meter import grouped
from commonwatt.inputs.settings.sources import Direction, MeterSettings
from commonwatt.inputs.tables.dates import date_seconds, is_unix_time
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.xml_file import elements

_UNITS = {"72": "Wh", "38": "W"}
_DIRECTIONS: dict[str, Direction] = {"1": "import", "19": "export", "4": "signed"}
_ELECTRICITY = ("", "0", "1", "2")
_REGISTERS = ("1", "3")
_ESTIMATED = {"7", "8", "9", "10", "11", "12"}
_LEAST_WH = 0.5

_Reading = tuple[int, int, float, bool]
"""Its start, its seconds, its value and whether that is an estimate."""


@dataclass(frozen=True)
class _Entry:
    link: str
    related: tuple[str, ...]
    parent: str
    reading_type: dict[str, str] | None
    readings: list[_Reading]


def read_green_button(source: Source, entry: MeterSettings, content: bytes) -> list[Channel]:
    entries = list(_entries(source, content))
    types = {entry.link: entry.reading_type for entry in entries if entry.reading_type is not None}
    type_links = {
        link: related
        for entry in entries
        for related in entry.related
        if related in types
        for link in (entry.link, *entry.related)
    }
    streams: dict[tuple[str, str], list[_Reading]] = defaultdict(list)
    for block in filter(lambda entry: entry.readings, entries):
        owners = (block.parent, block.link.partition("/IntervalBlock")[0])
        links = [type_links[link] for link in owners if link in type_links] or list(types)
        if len(set(links)) != 1:
            raise source.error("its readings link to no unit and direction: download it again")
        point = re.search(r"/UsagePoint/([^/]+)", f"/{block.link or block.parent}")
        streams[point[1] if point else "", links[0]] += block.readings
    if not streams:
        raise source.error("this feed has no Green Button readings: download the usage data again")
    found = [
        _channel(Origin(source, entry, "Green Button"), point, types[link], readings)
        for (point, link), readings in streams.items()
    ]
    return _named(source, _without_repeats(source, list(filter(None, found))))


def _entries(source: Source, content: bytes) -> Iterator[_Entry]:
    readings: list[_Reading] = []
    for element in elements(source, content):
        if element.tag == "IntervalReading":
            readings.append(_reading(source, element))
            element.clear()
        elif element.tag == "entry":
            yield _entry(element, readings)
            readings = []
            element.clear()


def _entry(element: Element, readings: list[_Reading]) -> _Entry:
    links = defaultdict(list)
    for link in element.findall("link"):
        links[link.get("rel")].append(link.get("href", "").rstrip("/"))
    found = element.find("content/ReadingType")
    fields = None if found is None else {part.tag: (part.text or "").strip() for part in found}
    own, parent = ("".join(links[relation][:1]) for relation in ("self", "up"))
    return _Entry(own, tuple(links["related"]), parent, fields, readings)


def _reading(source: Source, element: Element) -> _Reading:
    start, seconds, value = (
        element.findtext(path, "").strip()
        for path in ("timePeriod/start", "timePeriod/duration", "value")
    )
    instant = date_seconds(start, day_first=True) if is_unix_time(start) else None
    if instant is None or not re.fullmatch(r"\d{1,9} (-?\d{1,15}(\.\d+)?)?", f"{seconds} {value}"):
        raise source.error(
            f"the IntervalReading that starts at {start[:40]!r} has a start, a duration or a value "
            "that is not a number in range: download the file again"
        )
    qualities = {(quality.text or "").strip() for quality in element.iter("quality")}
    return instant, int(seconds), float(value or "nan"), bool(qualities & _ESTIMATED)


def _channel(
    origin: Origin, point: str, fields: dict[str, str], readings: list[_Reading]
) -> Channel | None:
    source, flow = origin.source, fields.get("flowDirection", "0")
    starts, seconds, values, estimated = map(np.array, zip(*readings, strict=True))
    power = fields.get("powerOfTenMultiplier") or "0"
    unit = _UNITS.get(fields.get("uom", ""))
    is_usable = unit and flow in ("0", *_DIRECTIONS) and re.fullmatch(r"-?\d", power)
    if not is_usable or fields.get("commodity", "") not in _ELECTRICITY or seconds.min() > 3600:
        source.warn("readings that are not electricity for each hour or finer are left out")
        return None
    cumulative = origin.entry.cumulative
    if cumulative is None:
        rises = (
            (np.diff(values[np.argsort(starts)]) >= 0).mean() > 0.9 if len(values) > 1 else False
        )
        cumulative = bool(fields.get("accumulationBehaviour") in _REGISTERS and rises)
    zeros = np.zeros_like(starts)
    trace = Trace(starts, zeros, seconds, values * 10.0 ** int(power), estimated, zeros)
    meaning = Meaning(_DIRECTIONS.get(flow), meter=point, unit=unit)
    return to_channel(replace(origin, cumulative=cumulative), meaning, trace, Clock(source, UTC))


def _without_repeats(source: Source, channels: list[Channel]) -> list[Channel]:
    """A power says again what an energy says, and a net flow what the two directions say."""
    kept = []
    for own in grouped(channels, lambda channel: channel.meaning.meter).values():
        flows = grouped(own, lambda channel: channel.meaning.direction or "import")
        for direction, streams in flows.items():
            flows[direction] = [c for c in streams if c.meaning.unit == "Wh"] or streams
        net = flows.pop("signed", [])
        kept += [channel for streams in flows.values() for channel in streams]
        if not flows:
            kept += net
        elif len(flows) == 1:
            (known,) = flows.values()
            kept += filter(None, (_other_direction(source, known, one) for one in net))
    return kept


def _other_direction(source: Source, known: list[Channel], net: Channel) -> Channel | None:
    """What a net flow leaves over beside one direction. None if that is nothing."""
    is_import = known[0].meaning.direction != "export"
    known_wh = {
        (start, end): wh
        for channel in known
        for start, end, wh in zip(channel.starts, channel.ends, channel.energy_wh, strict=True)
    }
    same_time_wh = [known_wh.get(times, np.nan) for times in zip(net.starts, net.ends, strict=True)]
    against_wh = -net.energy_wh if is_import else net.energy_wh
    other_wh = np.maximum(against_wh + same_time_wh, 0)
    if net.origin.cumulative or known[0].origin.cumulative or np.isnan(other_wh).all():
        source.warn("its net flow does not fit the intervals of its one direction: left out")
        return None
    if not (np.fmax(other_wh, against_wh) >= _LEAST_WH).any():
        return None
    return replace(net.directed("export" if is_import else "import"), energy_wh=other_wh)


def _named(source: Source, channels: list[Channel]) -> list[Channel]:
    """Usage points are numbered within a customer, so only the file's name tells them apart."""
    several = len({channel.meaning.meter for channel in channels}) > 1
    return [
        replace(c, meaning=replace(c.meaning, meter=f"{source.stem}-{c.meaning.meter}" * several))
        for c in channels
    ]
