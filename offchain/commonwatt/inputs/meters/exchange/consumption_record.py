"""Austria's ConsumptionRecord (ebUtilities): one metering point, with a series for each code."""

import re
from collections import defaultdict
from dataclasses import replace
from xml.etree.ElementTree import Element

from commonwatt.inputs.meters.channel import Channel, Meaning, Origin
from commonwatt.inputs.meters.exchange.quantities import Quantity, channels_of, number_in
from commonwatt.inputs.meters.labels import meter_id
from commonwatt.inputs.meters.vocabulary import name_in
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.words import unit_in
from commonwatt.inputs.tables.xml_file import elements, instant_at, text_at

_INTERVAL_CODE = re.compile(r"1-\d+:[12]\.9\.\d( ?(G\.0[13]|[GP]\.01T?))?")


def read_consumption_record(source: Source, entry: MeterSettings, content: bytes) -> list[Channel]:
    series: dict[Meaning, list[Quantity]] = defaultdict(list)
    point, quantities = "", []
    for element in elements(source, content):
        if element.tag == "MeteringPoint":
            point = text_at(element, ".")
        elif element.tag == "EP":
            quantities.append(_quantity(source, element))
            element.clear()
        elif element.tag == "EnergyData":
            if meaning := _meaning(source, element):
                series[replace(meaning, meter=meter_id(source, point))] += quantities
            quantities = []
    return channels_of(Origin(source, entry, "ConsumptionRecord"), series)


def _meaning(source: Source, data: Element) -> Meaning | None:
    """The suffixes of the codes mean what they mean in a table's heading."""
    code, unit = data.get("MeterCode", "").strip(), unit_in(data.get("UOM", ""))
    name = name_in(re.sub(r"(?<=\d)(?=[GP])", " ", code))
    if name.is_other or unit in (None, "W", "kW"):
        return None
    if not _INTERVAL_CODE.fullmatch(code):
        raise source.error(
            f"it has energy under the unknown meter code {code[:40]!r}: "
            "ask for the values of each quarter of an hour, coded 1.9.0 or 2.9.0"
        )
    return Meaning(name.direction, name.tariff, unit=unit, part=name.part)


def _quantity(source: Source, item: Element) -> Quantity:
    """L1 was measured. L2 and L3 are substitutes, of which L3 may still change."""
    start, end = (instant_at(source, item, path) for path in ("DTF", "DTT"))
    estimated = text_at(item, "MM") in ("L2", "L3")
    return Quantity(start, end, number_in(source, text_at(item, "BQ")), estimated)
