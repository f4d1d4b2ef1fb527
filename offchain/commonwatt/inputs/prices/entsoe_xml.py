"""ENTSO-E's price document (IEC 62325-451-3), as a table with a row for each interval."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from commonwatt.inputs.limits import MAX_WORKBOOK_CELLS
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Sheet
from commonwatt.inputs.tables.xml_file import elements, instant_at, text_at

_HEADER = ["MTU start", "MTU end", "Day-ahead price", "Unit", "Area", "Sequence", "Resolution"]
_INTRADAY = "A07"
_REPEATS_LEFT_OUT = "A03"


def read_price_document(source: Source, content: bytes) -> Sheet:
    rows = [_HEADER]
    for element in elements(source, content):
        if element.tag == "TimeSeries":
            if text_at(element, "contract_MarketAgreement.type") != _INTRADAY:
                for row in _rows(source, element):
                    rows.append(row)
                    if len(rows) * len(row) > MAX_WORKBOOK_CELLS:
                        raise source.error("it has prices for too many intervals: split it up")
            element.clear()
    if len(rows) == 1:
        raise source.error("it has no day-ahead prices: download the document of type A44")
    return Sheet.of_rows(rows)


def _rows(source: Source, series: Element) -> Iterator[list[str]]:
    currency, per, area, sequence = (
        text_at(series, tag)
        for tag in (
            "currency_Unit.name",
            "price_Measure_Unit.name",
            "in_Domain.mRID",
            "classificationSequence_AttributeInstanceComponent.position",
        )
    )
    repeats = text_at(series, "curveType") == _REPEATS_LEFT_OUT
    for period in series.iter("Period"):
        start, end = (instant_at(source, period, f"timeInterval/{s}") for s in ("start", "end"))
        resolution = text_at(period, "resolution")
        length = re.fullmatch(r"PT([1-9]\d?)([MH])", resolution)
        if length is None:
            raise source.error(f"its resolution is {resolution[:20]!r}: download hours or finer")
        step = int(length[1]) * (60 if length[2] == "M" else 3600)
        points = {text_at(p, "position"): text_at(p, "price.amount") for p in period.iter("Point")}
        price = ""
        for position, time in enumerate(range(start, end, step), 1):
            price = points.pop(str(position), price if repeats else "")
            times = [datetime.fromtimestamp(edge, UTC).isoformat() for edge in (time, time + step)]
            yield [*times, price, f"{currency}/{per}", area, sequence or "1", resolution]
        if points:
            raise source.error("a point lies outside its period: download the file again")
