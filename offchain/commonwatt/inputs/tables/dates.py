"""The spellings of a date, a time of day and an offset. Times are seconds on the wall clock."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

from commonwatt.inputs.limits import FIRST_YEAR, LAST_YEAR
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.words import squash
from commonwatt.model.timeline import DAY_SECONDS

NO_OFFSET = 10**6

# In English, German, Dutch, French, Italian and Spanish.
_MONTHS = (
    *("jan|gen|ene", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckt]t", "nov", "de[cz]|dic"),
)
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "aest": 10, "aedt": 11},
}
_WORD = r"[^\W\d_]"
_WEEKDAY = rf"(?:{_WORD}{{2,10}}\.?,?\s+)??"
_YEAR_FIRST = re.compile(rf"{_WEEKDAY}(\d{{4}})[-/. ](\d\d?|{_WORD}{{3,10}})[-/. ](\d\d?)(?!\d)")
_YEAR_LAST = re.compile(rf"{_WEEKDAY}(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d)(?![\d.,]\d)")
_DAY_MONTH = re.compile(rf"{_WEEKDAY}(\d\d?)[-/. ]*({_WORD}{{3,10}})[-/., ]*(\d{{4}}|\d\d)(?!\d)")
_MONTH_DAY = re.compile(rf"{_WEEKDAY}({_WORD}{{3,10}})[-/. ]+(\d\d?)[-/, ]+(\d{{4}})")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T ]?(\d\d)(\d\d)(\d\d)?)?(?:[.,]0+)?")
_CLOCK = re.compile(r"(\d\d?)[:.h](\d\d)(?:[:.](\d\d)(?:[.,](\d))?)?")
_SPREADSHEET_EPOCH_DAYS = 25_569


@lru_cache(maxsize=4096)
def is_date(text: str) -> bool:
    """Whether a text starts like a date. A bare number does not."""
    return _parts(text, day_first=True) is not None


def is_unix_time(text: str) -> bool:
    return re.fullmatch(r"\d{9,10}([.,]\d+)?|1\d{12}", text) is not None


def compact_hour_seconds(text: str) -> int | None:
    """2024013113. One alone could be a Unix time after 2032, so ask it of a whole column."""
    found = re.fullmatch(r"(\d{10})(?:[.,]0+)?", text)
    return _compact_seconds(f"{found[1]}00") if found else None


@lru_cache(maxsize=2**16)
def date_seconds(text: str, day_first: bool) -> int | None:
    """A date, or a date and a time that are written without colons."""
    if (seconds := _compact_seconds(text)) is not None:
        return seconds
    if re.fullmatch(r"\d{1,13}([.,]\d+)?", text):
        return _serial_seconds(float(text.replace(",", ".")))
    parts = _parts(text, day_first)
    if parts is None:
        return None
    midnight, clock = _midnight(*parts[:3]), clock_seconds(parts[3].strip(" ,T."))
    return None if midnight is None or clock is None else midnight + clock


def clock_seconds(text: str) -> int | None:
    """Up to 25:00, at which the last hour of a long day may end."""
    if not text:
        return 0
    clock = _CLOCK.fullmatch(text)
    if clock is None:
        return None
    hour, minute, second, tenths = (int(part or 0) for part in clock.groups())
    seconds = hour * 3600 + minute * 60 + second + (tenths >= 5)
    return seconds if max(minute, second) < 60 and seconds <= 25 * 3600 else None


def offset_seconds(text: str) -> int | None:
    text = re.sub(r"\[.*\]|[()\s]|uhr$", "", text.lower())
    if not text:
        return NO_OFFSET
    if text in _ZONE_HOURS:
        return _ZONE_HOURS[text] * 3600
    offset = re.fullmatch(r"(?:utc|gmt)?([-+−])(0?\d|1[0-4])(?::?([0-5]\d))?", text)
    if offset is None:
        return None
    return (int(offset[2]) * 3600 + int(offset[3] or 0) * 60) * (1 if offset[1] == "+" else -1)


def is_day_first(source: Source, texts: Sequence[str], usual: bool | None) -> bool:
    """How to read 01/02/2024, from all of a column's dates and its format's `usual` order."""
    if source.stated.date_order:
        return source.stated.date_order == "day-first"
    doubtful = [found for text in texts if (found := _YEAR_LAST.match(text))]
    day_first = sum(int(found[1]) > 12 for found in doubtful)
    month_first = sum(int(found[3]) > 12 for found in doubtful)
    if day_first or month_first:
        _refuse_half_converted(source, texts, len(doubtful) == day_first + month_first)
        return day_first >= month_first
    if all(found[2] == "." or int(found[1]) == int(found[3]) for found in doubtful):
        return True
    spans = {order: _span_seconds(texts, order) for order in (True, False)}
    if usual is not None and spans[usual] <= spans[not usual]:
        return usual
    example = doubtful[0][0]
    if spans[True] == spans[False]:
        keys = 'date_order = "day-first" or "month-first"'
        raise source.error(
            f"{example!r} may have the day or the month first: {source.setting(keys)}",
            date_order=Choice('"day-first" or "month-first"'),
        )
    order = spans[True] < spans[False]
    taken, other = ("day", "month") if order else ("month", "day")
    source.assume(
        f"{example!r} is read with the {taken} first, so that the days follow one another",
        f'date_order = "{other}-first"',
    )
    return order


def _refuse_half_converted(source: Source, texts: Sequence[str], only_late_days: bool) -> None:
    """A spreadsheet of the other order swaps day and month where it can, and leaves the rest."""
    converted = [found for text in texts if (found := _YEAR_FIRST.match(text))]
    if only_late_days and converted and all(int(found[3]) <= 12 for found in converted):
        raise source.error(
            f"only the dates up to the 12th are written like {converted[0][0]!r}, so a spreadsheet "
            "may have swapped their day and month: use the file as it was downloaded"
        )


def _span_seconds(texts: Sequence[str], day_first: bool) -> int:
    days = [seconds for text in texts if (seconds := date_seconds(text, day_first)) is not None]
    return max(days, default=0) - min(days, default=0)


def _parts(text: str, day_first: bool) -> tuple[int, int, int, str] | None:
    """The year, the month, the day and the text after them."""
    if found := _YEAR_FIRST.match(text):
        year, month, day = found.groups()
    elif found := _YEAR_LAST.match(text):
        day, month, year = found.group(1, 3, 4) if day_first else found.group(3, 1, 4)
    elif found := _DAY_MONTH.match(text):
        day, month, year = found.groups()
    elif found := _MONTH_DAY.match(text):
        month, day, year = found.groups()
    else:
        return None
    named = (n for n, start in enumerate(_MONTHS, 1) if re.match(start, squash(month)))
    number = int(month) if month.isdecimal() else next(named, None)
    century = 0 if len(year) == 4 else 1900 if int(year) >= 90 else 2000
    return None if number is None else (century + int(year), number, int(day), text[found.end() :])


def _compact_seconds(text: str) -> int | None:
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in compact.groups())
        midnight = _midnight(year, month, day)
        if midnight is not None and hour <= 24 and max(minute, second) < 60:
            return midnight + hour * 3600 + minute * 60 + second
    return None


def _midnight(year: int, month: int, day: int) -> int | None:
    try:
        days = (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return None
    return days * DAY_SECONDS if FIRST_YEAR <= year <= LAST_YEAR else None


def _serial_seconds(number: float) -> int | None:
    """A spreadsheet's count of days, or Unix time in seconds or milliseconds."""
    first, stop = ((year - 1970) * 365.25 * DAY_SECONDS for year in (FIRST_YEAR, LAST_YEAR + 1))
    readings = ((number - _SPREADSHEET_EPOCH_DAYS) * DAY_SECONDS, number, number / 1000)
    return next((round(seconds) for seconds in readings if first <= seconds < stop), None)
