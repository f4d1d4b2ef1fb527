"""The EDIFACT message MSCONS, as Germany's market uses it for load profiles.

LOC names a meter, PIA gives the OBIS code of a series, and each QTY is followed by its times.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from commonwatt.inputs.files import as_utf8, too_large
from commonwatt.inputs.limits import MAX_XML_BYTES
from commonwatt.inputs.meters.channel import Channel, Meaning, Origin
from commonwatt.inputs.meters.exchange.quantities import Quantity, channels_of, number_in
from commonwatt.inputs.meters.labels import meter_id
from commonwatt.inputs.settings.sources import Direction, MeterSettings
from commonwatt.inputs.tables.dates import date_seconds
from commonwatt.inputs.tables.source import Source

_START, _END, _STEP = "163", "164", "672"
_TRUE_VALUES, _UNUSABLE = ("220", "46", "79", "87"), "20"
_CANCELLATION = "1"
_UNITS = {"": "kWh", "KWH": "kWh", "MWH": "MWh", "KWT": "kW"}
_OBIS = re.compile(r"(\d+)-\d+:(\d+)\.(\d+)\.(\d+)(\*\d+)?")
_OF_INTERVALS = {"29": "kWh", "9": "kWh", "10": "kWh", "5": "kW"}
"""The third number of an OBIS code, and its unit where QTY has none. 8 is a register."""

_Segment = tuple[str, list[list[str]]]
"""A tag, and the components of each element."""


@dataclass
class _Group:
    """A segment, with the times that follow it by their qualifiers."""

    tag: str
    elements: list[list[str]]
    times: dict[str, str] = field(default_factory=dict)

    def at(self, element: int, component: int = 0) -> str:
        return "".join([*self.elements, [], [], []][element][component : component + 1])


def is_edifact(content: bytes) -> bool:
    head = content[:200].replace(b"\0", b"")
    return re.match(rb"[\x80-\xff\s]*(UNA.{6}\s*UNB|UNB\+UNO)", head, re.DOTALL) is not None


def read_mscons(source: Source, entry: MeterSettings, content: bytes) -> list[Channel]:
    series: dict[Meaning, list[Quantity]] = defaultdict(list)
    meter, meaning, place, position = "", None, _Group("", []), 0
    for group in _groups(source, content):
        if group.tag == "UNH" and group.at(1) != "MSCONS":
            raise source.error(f"it is the EDIFACT message {group.at(1)[:20]}: ask for MSCONS")
        if group.tag == "BGM" and group.at(2) == _CANCELLATION:
            raise source.error("it cancels an earlier message: leave out both")
        if group.tag == "LOC" and group.at(0) == "172":
            meter, place = meter_id(source, max(group.elements[-1], key=len)), group
        if group.tag in ("LOC", "LIN", "UNH"):
            meaning, position = None, 0
        elif group.tag == "PIA" and group.at(0) == "5":
            meaning = _meaning(source, group, meter_id(source, meter))
        elif group.tag == "QTY" and meaning is None:
            raise source.error("a quantity has no OBIS code before it: ask for the file again")
        elif group.tag == "QTY" and meaning and meaning.direction:
            unit = _UNITS.get(group.at(0, 2)) if group.at(0, 2) else meaning.unit
            if unit is None:
                raise source.error(f"{group.at(0, 2)[:20]!r} is no unit of energy: ask for kWh")
            series[replace(meaning, unit=unit)].append(_quantity(source, group, place, position))
            position += 1
    return channels_of(Origin(source, entry, "MSCONS"), series)


def _groups(source: Source, content: bytes) -> Iterator[_Group]:
    group = _Group("", [])
    for tag, elements in _segments(source, content):
        if tag != "DTM":
            yield group
            group = _Group(tag, elements)
        elif elements and len(elements[0]) > 1:
            group.times[elements[0][0]] = elements[0][1]
    if group.tag != "UNZ":
        raise source.error("it stops before its last segment, UNZ: download it again")


def _segments(source: Source, content: bytes) -> Iterator[_Segment]:
    from pydifact.exceptions import EDISyntaxError, MissingImplementationWarning, ValidationError
    from pydifact.parser import Parser

    if len(content) > MAX_XML_BYTES:
        raise too_large(source.path, "it has", MAX_XML_BYTES)
    # It warns of each kind of segment that it has no directory to validate against.
    warnings.filterwarnings("ignore", category=MissingImplementationWarning)
    warnings.filterwarnings("ignore", category=SyntaxWarning, module="pydifact")
    try:
        for segment in Parser().parse(
            as_utf8(source.path, content).decode().strip().replace("\n", "")
        ):
            yield segment.tag, [[e] if isinstance(e, str) else e for e in segment.elements]
    except (EDISyntaxError, ValidationError, ValueError, IndexError):
        raise source.error("the EDIFACT is damaged: download it again") from None


def _meaning(source: Source, product: _Group, meter: str) -> Meaning:
    """Without a direction for a series that is left out."""
    # Some senders do not escape the colon in the code.
    code = ":".join(product.elements[1][:2]) if len(product.elements) > 1 else ""
    obis = _OBIS.match(code)
    if obis is None:
        raise source.error(
            f"it is no meter's load profile, as {code[:40]!r} is no OBIS code: ask for one"
        )
    medium, quantity, kind, tariff = obis.groups()[:4]
    if medium != "1" or quantity not in ("1", "2") or kind not in _OF_INTERVALS:
        source.warn(f"the series {obis[0]} is not the active energy of each interval: left out")
        return Meaning()
    direction: Direction = "import" if quantity == "1" else "export"
    return Meaning(direction, tariff.strip("0"), meter, _OF_INTERVALS[kind])


def _quantity(source: Source, group: _Group, place: _Group, position: int) -> Quantity:
    """Older messages give the times only once, as the meter's start and a step in minutes."""
    step = place.times.get(_STEP, "")
    if not group.times and re.fullmatch(r"\d{1,4}", step):
        start = _instant(source, place.times.get(_START, "")) + position * int(step) * 60
        end = start + int(step) * 60
    else:
        start, end = (_instant(source, group.times.get(side, "")) for side in (_START, _END))
    status = group.at(0)
    value = number_in(source, "" if status == _UNUSABLE else group.at(0, 1))
    return Quantity(start, end, value, status not in _TRUE_VALUES)


def _instant(source: Source, text: str) -> int:
    found = re.fullmatch(r"(\d{12}(?:\d\d)?)([-+]\d\d)", text)
    wall = date_seconds(found[1], day_first=True) if found else None
    if found is None or wall is None:
        raise source.error(
            f"a quantity's time is {text[:40]!r}, not like 202401311345+01: ask for the file again"
        )
    return wall - int(found[2]) * 3600
