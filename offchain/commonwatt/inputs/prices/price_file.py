"""A file of prices: the plain one, or a download from ENTSO-E, SMARD or AEMO."""

from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.files import read_bytes
from commonwatt.inputs.limits import MAX_FILE_BYTES
from commonwatt.inputs.prices.curve import NANO_PER_MICRO, Curve
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.sources import PriceFile, Stamp
from commonwatt.inputs.tables.clock_changes import with_offsets
from commonwatt.inputs.tables.numbers import holds_numbers, read_numbers
from commonwatt.inputs.tables.sheets import any_header, header_rows, only_sheet, read_sheets
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.steps import intervals
from commonwatt.inputs.tables.table import Column, Sheet, Table
from commonwatt.inputs.tables.time_columns import TimeColumns, find_time_columns, read_timing
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.words import any_word, listed, matches, squash, unit_in
from commonwatt.model.units import MAX_PRICE_MICRO, NANO, Ints

_DEAR_PER_KWH = 5
_CENTS = any_word(r"(eur|euro)?(cts?|cents?)|centimes?|c€|[c¢](?=\s*/)|snt|p|pence|rp|[öø]re")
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


_PROFILES = {
    "plain": PriceProfile("time", "price", per="kWh", day_first=None),
    "ENTSO-E": PriceProfile("mtu .*", "day ahead price .*", per="MWh"),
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
    source = Source(path, stated, key)
    table, profile, time = _open(source, stated)
    column = _price_column(table, stated, profile, time)
    timing = read_timing(table, time, profile.day_first)
    zone = stated.timezone or time.zone or profile.zone or settings.timezone
    clock = Clock(source, zone, timing.at_end())
    values = read_numbers(table, [column], profile.decimal)[0]
    trace = with_offsets(replace(timing.trace(clock), values=values), clock)
    priced = ~np.isnan(trace.values)
    if not priced.any():
        raise source.error(f"{column.heading!r} has no prices: {source.setting('column')}")
    starts, ends = intervals(trace, clock, is_rate=True)
    scale = _per_kwh(source, column, stated.per or unit_in(column.heading) or profile.per)
    curve = Curve(starts[priced], ends[priced], _nano(source, trace.take(priced), scale, stated))
    _tell_of_doubts(source, stated, column, curve, settings.currency)
    return curve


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
    sheets = read_sheets(source, read_bytes(source.path, MAX_FILE_BYTES))
    known = None if stated.time_column else only_sheet(source, sheets, _known_header)
    if known is None:
        sheet, row = any_header(source, sheets)
        table = sheet.table(source, row)
        return table, _ANY_TABLE, find_time_columns(table)
    sheet, (row, profile) = known
    table = sheet.table(source, row)
    stamp = tuple(filter(None, [table.find(profile.time)]))
    end = table.find(profile.end) if profile.end else None
    return table, profile, TimeColumns(stamp, profile.stamp, end)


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
    free = [column for column in table.columns if column not in time and column.heading]
    if stated.column is not None:
        wanted = squash(stated.column)
        found = [column for column in free if squash(column.heading) == wanted]
        found = found or [column for column in free if squash(column.heading).startswith(wanted)]
    else:
        found = [column for column in free if matches(profile.price, column.heading)]
        found = list(filter(holds_numbers, found)) or found
    if len(found) != 1:
        choices = listed((column.heading for column in found or free), 20)
        raise table.source.error(
            f"{len(found) or 'no'} columns could hold the price: "
            f"{table.source.setting('column')} to the start of one of {choices}"
        )
    return found[0]


def _per_kwh(source: Source, column: Column, unit: str | None) -> Decimal:
    if unit not in ("kWh", "MWh"):
        keys = 'per = "kWh" or "MWh"'
        raise source.error(f"{column.heading!r} names no unit: {source.setting(keys)}")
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
