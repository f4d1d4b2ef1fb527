"""A file of prices: the plain one, or a download from an exchange or a data portal."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.files import read_bytes
from commonwatt.inputs.limits import MAX_FILE_BYTES
from commonwatt.inputs.prices.across import upright
from commonwatt.inputs.prices.curve import NANO_PER_MICRO, Curve
from commonwatt.inputs.prices.entsoe_xml import read_price_document
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.sources import PriceFile, Stamp
from commonwatt.inputs.tables.advice import Advice, Choice
from commonwatt.inputs.tables.clock_changes import with_offsets
from commonwatt.inputs.tables.numbers import holds_numbers, read_numbers
from commonwatt.inputs.tables.sheets import any_header, header_rows, only_sheet, read_sheets
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.steps import intervals
from commonwatt.inputs.tables.table import Column, Sheet, Table
from commonwatt.inputs.tables.time_columns import (
    TimeColumns,
    Timing,
    find_time_columns,
    read_timing,
)
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.words import any_word, listed, matches, spaced, squash, unit_in
from commonwatt.inputs.tables.xml_file import unknown_xml, xml_root
from commonwatt.model.units import MAX_PRICE_MICRO, NANO, Bools, Floats, Ints

_DEAR_PER_KWH = 5
_CENTS = any_word(r"(eur|euro)?(cts?|cents?)|centimes?|c€|[c¢](?=\s*/)|snt|p|pence|rp|[öø]re")
_MONEY = any_word(
    r"\w*(price|preis|prijs|pris)|prix|prezzo|precio|preco|cena|hinta|spot|eur|€|\S+\s?/\s?[km]wh"
)
_UNIT_CELL = re.compile(r"[^/]{0,20}(/|per) ?[km]wh", re.IGNORECASE)
_CURRENCIES = {"EUR": any_word("eur|€"), "GBP": any_word("gbp|£")}


@dataclass(frozen=True)
class PriceProfile:
    """Columns are named by patterns, as in the meters' profiles."""

    time: str
    price: str
    stamp: Stamp = "start"
    end: str | None = None
    per: str | None = None
    zone: tzinfo | None = None
    day_first: bool | None = True
    decimal: str = "."
    period: str | None = None
    """Numbers the periods of the day that `time` gives."""
    preferred: tuple[str, str] | None = None
    """A column, and the text of the rows to read where it tells several series apart."""


_PROFILES = {
    "plain": PriceProfile("time", "price", per="kWh", day_first=None),
    # Sequence 1 is the coupled European auction. In Germany and Austria, 2 is EXAA's own.
    "ENTSO-E": PriceProfile(
        "mtu (?!end) .*",
        "day ahead price .*",
        end="mtu end",
        per="MWh",
        preferred=("sequence", "(sequence)* 1"),
    ),
    "OMIE": PriceProfile(
        "delivery day",
        "precio marginal .*",
        "end",
        period="period",
        zone=ZoneInfo("Europe/Madrid"),
        decimal=",",
    ),
    "SMARD": PriceProfile(
        "datum von", ".+ mwh .*", end="datum bis", zone=ZoneInfo("Europe/Berlin"), decimal=","
    ),
    "AEMO": PriceProfile(
        "settlement date", "rrp", stamp="end", per="MWh", zone=timezone(timedelta(hours=10))
    ),
}
_ANY_TABLE = PriceProfile("", ".+", day_first=None)


def read_price_file(path: Path, stated: PriceFile, key: str, settings: Settings) -> Curve:
    """The prices with the factor and the surcharge applied. `key` is where `stated` stands."""
    source = Source(path, stated, key, Advice(f"[{key}]", stated.file))
    table, profile, time = _open(source, stated)
    column = _price_column(table, stated, profile, time)
    timing = read_timing(table, time, profile.day_first)
    clock = Clock(source, timing.zone or profile.zone or settings.timezone, timing.at_end())
    values = read_numbers(table, [column], profile.decimal)[0]
    _refuse_several_series(timing, time, column, values)
    trace = with_offsets(replace(timing.trace(clock), values=values), clock)
    priced = ~np.isnan(trace.values)
    if not priced.any():
        raise source.error(f"{column.heading!r} has no prices: {source.setting('column')}")
    starts, ends = intervals(trace, clock, is_rate=True)
    column = _with_unit(table, column, ~np.isnan(values))
    scale = _per_kwh(source, column, stated.per or unit_in(column.heading) or profile.per)
    curve = Curve(starts[priced], ends[priced], _nano(source, trace.take(priced), scale, stated))
    _tell_of_doubts(source, stated, column, curve, settings.currency)
    return curve


def _with_unit(table: Table, column: Column, priced: Bools) -> Column:
    """The column, with the unit in its heading that another column or a title gives it."""
    if unit_in(column.heading):
        return column
    units = [
        text
        for other in table.columns
        if other.sample
        and (_UNIT_CELL.fullmatch(unit := other.sample[0]) or matches("[km]wh", unit))
        for text in other.cells.filter(priced).unique().to_pylist()
    ] or [found[0] for row in table.title for cell in row if (found := _UNIT_CELL.search(cell))]
    if len({(unit_in(text), bool(_CENTS.search(text))) for text in units}) > 1:
        raise table.source.error(
            f"its prices are in {listed(units)}: {table.source.setting('rows')} to choose one unit"
        )
    return replace(column, heading=f"{column.heading} ({units[0]})") if units else column


def _refuse_several_series(
    timing: Timing, time: TimeColumns, price: Column, values: Floats
) -> None:
    """Ask for one, where a column such as the area tells apart rows of the same time."""
    table, priced = timing.table, ~np.isnan(values)
    times = (timing.stamps.wall - timing.stamps.offset)[priced]
    count = len(np.unique(times))
    if 1.1 * count > len(times):
        return
    for column in table.columns:
        codes, texts = column.distinct()
        if (
            column in time
            or column is price
            or not 1 < len(texts) <= max(2 * len(times) / count, 60)
        ):
            continue
        is_label = not holds_numbers(column) or all(map(str.isdecimal, texts))
        if is_label and len(np.unique(times * len(texts) + codes[priced])) >= 1.1 * count:
            _note(table, column, "tells several series apart")
            raise table.source.error(
                f"it has prices for {listed(texts, 20)}: {table.source.setting('rows')} to one",
                rows=table.source.stated.rows
                | {table.name_of(column): Choice(f"one of {listed(texts, 20)}")},
            )


def _note(table: Table, column: Column, role: str) -> None:
    table.source.advice.columns[column.number] = column.heading, role


def _tell_of_doubts(
    source: Source, stated: PriceFile, column: Column, curve: Curve, currency: str
) -> None:
    named = [code for code, words in _CURRENCIES.items() if words.search(column.heading)]
    if named and stated.factor == 1 and not _CURRENCIES[named[0]].search(currency):
        source.assume(f"its prices in {named[0]} are taken as {currency}", "factor")
    is_dear = np.median(curve.price_nano) > _DEAR_PER_KWH * NANO
    if is_dear and stated.per is None and unit_in(column.heading) is None:
        source.assume("its prices are high, but are read as per kWh", 'per = "MWh"')
    elif is_dear and stated.factor == 1 and currency in _CURRENCIES:
        source.assume(f"its prices are high, but are read as {currency} per kWh", "factor = 0.01")


def _open(source: Source, stated: PriceFile) -> tuple[Table, PriceProfile, TimeColumns]:
    content = read_bytes(source.path, MAX_FILE_BYTES)
    if (root := xml_root(content)) is None:
        sheets = list(map(upright, read_sheets(source, content)))
    elif root == "Publication_MarketDocument":
        sheets = [read_price_document(source, content)]
    else:
        raise unknown_xml(source, root, "ENTSO-E's XML of day-ahead prices")
    known = None if stated.time_column else only_sheet(source, sheets, _known_header)
    if known is None:
        sheet, row = any_header(source, sheets)
        table = sheet.table(source, row)
        return table, _ANY_TABLE, find_time_columns(table)
    sheet, (row, profile) = known
    table = _preferred_rows(sheet.table(source, row), profile)
    stamp = tuple(filter(None, map(table.find, filter(None, (profile.time, profile.period)))))
    end = table.find(profile.end) if profile.end else None
    return table, profile, TimeColumns(stamp, profile.stamp, end)


def _preferred_rows(table: Table, profile: PriceProfile) -> Table:
    if profile.preferred is None or (column := table.find(profile.preferred[0])) is None:
        return table
    codes, texts = column.distinct()
    kept = np.array([matches(profile.preferred[1], text) for text in texts])
    if kept.all() or not kept.any():
        return table
    table.source.assume(f"only the rows of {texts[kept.argmax()]!r} are read", "rows")
    # A day with a single auction has no sequence.
    return table.only((kept | [not re.search(r"\d", text) for text in texts])[codes])


def _known_header(sheet: Sheet) -> tuple[int, PriceProfile] | None:
    for row, header in header_rows(sheet):
        # A column called "date" holds the other half of one called "time".
        if any(matches("date", cell) for cell in header):
            continue
        for profile in _PROFILES.values():
            if all(any(matches(p, cell) for cell in header) for p in (profile.time, profile.price)):
                return row, profile
    return None


def _price_column(
    table: Table, stated: PriceFile, profile: PriceProfile, time: TimeColumns
) -> Column:
    free = [column for column in table.columns if column not in time]
    if isinstance(stated.column, int):
        found = [table.named(stated.column, "column")]
    elif stated.column is not None:
        wanted, names = squash(stated.column), {c: squash(c.heading) for c in free}
        found = (
            [column for column, name in names.items() if name == wanted]
            or [column for column, name in names.items() if name.startswith(wanted)]
            or [column for column, name in names.items() if wanted in name]
        )
    else:
        found = [column for column in free if matches(profile.price, column.heading)]
        found = list(filter(holds_numbers, found)) or found
    priced = [column for column in found if _MONEY.search(spaced(column.heading))]
    if len(priced) == 1 < len(found) and stated.column is None:
        table.source.assume(f"the price is taken from {priced[0].heading!r}", "column")
    found = priced or found
    if all(column.cells.equals(found[0].cells) for column in found):
        found = found[:1]
    for column in table.columns:
        price = "the price" if len(found) == 1 else "perhaps the price"
        _note(
            table,
            column,
            "the time" if column in time else price if column in found else "not read",
        )
    if len(found) != 1:
        choices = listed((column.heading for column in found or free), 20)
        raise table.source.error(
            f"{len(found) or 'no'} columns could hold the price: "
            f"{table.source.setting('column')} to a part of one of {choices}",
            column=Choice("a heading, a part of one, or a column's number"),
        )
    return found[0]


def _per_kwh(source: Source, column: Column, unit: str | None) -> Decimal:
    if unit not in ("kWh", "MWh"):
        keys = 'per = "kWh" or "MWh"'
        raise source.error(
            f"{column.heading!r} names no unit: {source.setting(keys)}",
            per=Choice('"kWh" or "MWh"'),
        )
    scale = Decimal(1) / (1000 if unit == "MWh" else 1)
    if _CENTS.search(column.heading):
        source.assume(f"{column.heading!r} is read in hundredths of the currency", "factor = 100")
        return scale / 100
    return scale


def _nano(source: Source, trace: Trace, scale: Decimal, stated: PriceFile) -> Ints:
    """A float's shortest spelling is the number that the file had, so this is exact."""
    prices, first_rows, places = np.unique(trace.values, return_index=True, return_inverse=True)
    nano = []
    for price, row in zip(prices.tolist(), first_rows, strict=True):
        per_kwh = Decimal(repr(price)) * scale * stated.factor + stated.surcharge
        nano.append(round(per_kwh * NANO))
        if abs(nano[-1]) > MAX_PRICE_MICRO * NANO_PER_MICRO:
            raise source.error(
                f"{per_kwh:f} per kWh is beyond the highest price: correct it, "
                f"or {source.setting('per or factor')}",
                trace.lines[row],
            )
    return np.array(nano, np.int64)[places]
