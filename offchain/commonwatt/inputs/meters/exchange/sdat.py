"""Switzerland's SDAT-CH document E66: blocks of volumes, numbered from a start in UTC."""

import re
from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from commonwatt.inputs.meters.channel import Channel, Meaning, Origin, Part
from commonwatt.inputs.meters.exchange.quantities import Quantity, channels_of, number_in
from commonwatt.inputs.meters.labels import meter_id
from commonwatt.inputs.settings.sources import Direction, MeterSettings
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.xml_file import elements, instant_at, text_at

_POINTS: dict[str, Direction] = {
    "ConsumptionMeteringPoint": "import",
    "ProductionMeteringPoint": "export",
}
_PRODUCTS: dict[str, Part] = {
    "8716867000030": "flow",
    "2404050010123": "shared",
    "2404050010124": "rest",
}
_UNITS = {"KWH": "kWh", "MWH": "MWh", "KWT": "kW"}
_CANCELLATION = "1"


def read_sdat(source: Source, entry: MeterSettings, content: bytes) -> list[Channel]:
    series: dict[Meaning, list[Quantity]] = defaultdict(list)
    for element in elements(source, content):
        if element.tag == "InstanceDocument" and text_at(element, "Status") == _CANCELLATION:
            raise source.error("it cancels an earlier document: leave out both")
        if element.tag == "MeteringData":
            if meaning := _meaning(source, element):
                series[meaning] += _quantities(source, element)
            element.clear()
    return channels_of(Origin(source, entry, "SDAT E66"), series)


def _meaning(source: Source, block: Element) -> Meaning | None:
    product, unit = text_at(block, "Product/ID"), _UNITS.get(text_at(block, "Product/MeasureUnit"))
    if unit is None:
        source.warn(f"the product {product[:40]} is not active energy: left out")
        return None
    point = next((tag for tag in _POINTS if block.find(tag) is not None), None)
    if point is None or product not in _PRODUCTS:
        kind = (
            f"the unknown product {product[:40]!r}"
            if point
            else "a point of exchange between grids"
        )
        raise source.error(
            f"it has energy of {kind}: ask for that of consumption and production points"
        )
    meter = meter_id(source, text_at(block, f"{point}/VSENationalID"))
    return Meaning(_POINTS[point], meter=meter, unit=unit, part=_PRODUCTS[product])


def _quantities(source: Source, block: Element) -> Iterator[Quantity]:
    """A `Condition` is 21 for a temporary value and 56 for an estimate."""
    start, end = (
        instant_at(source, block, f"Interval/{side}DateTime") for side in ("Start", "End")
    )
    minutes = text_at(block, "Resolution/Resolution")
    if text_at(block, "Resolution/Unit") != "MIN" or not re.fullmatch(r"[1-9]\d{0,3}", minutes):
        raise source.error("its resolution is not in minutes: ask for values of 15 minutes")
    step = int(minutes) * 60
    for observation in block.iter("Observation"):
        number = text_at(observation, "Position")
        if not re.fullmatch(r"\d{1,9}", number) or not start < start + int(number) * step <= end:
            raise source.error(
                f"the observation {number[:40]!r} lies outside its interval: ask for the file again"
            )
        ends = start + int(number) * step
        volume = number_in(source, text_at(observation, "Volume"))
        yield Quantity(ends - step, ends, volume, bool(text_at(observation, "Condition")))
