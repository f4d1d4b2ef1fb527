"""Amounts, dates and counts as people read them."""

from collections.abc import Sequence
from datetime import date, datetime

from commonwatt.model.units import NANO, round_div

CENT_NANO = NANO // 100
NO_VALUE = "–"


def decimal(scaled: int, places: int) -> str:
    """`scaled / 10**places`, with grouped thousands and a true minus sign."""
    whole, fraction = divmod(abs(scaled), 10**places)
    return f"{'−' if scaled < 0 else ''}{whole:,}" + (f".{fraction:0{places}d}" if places else "")


def cents(nano: int) -> int:
    return round_div(nano, CENT_NANO)


def money(nano: int, currency: str = "") -> str:
    return f"{decimal(cents(nano), 2)} {currency}".rstrip()


def kwh(energy_wh: int, places: int = 1) -> str:
    return decimal(round_div(energy_wh, 10 ** (3 - places)), places)


def price(price_micro: int | None) -> str:
    """Per kWh, to a hundredth of a cent."""
    return NO_VALUE if price_micro is None else decimal(round_div(price_micro, 100), 4)


def percent(part: int, whole: int) -> str:
    """Never 0% or 100% unless it is exactly so."""
    if whole <= 0:
        return NO_VALUE
    rounded = round_div(100 * part, whole)
    if rounded == 0 and part > 0:
        return "<1%"
    return ">99%" if rounded == 100 and part < whole else f"{decimal(rounded, 0)}%"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(words: Sequence[str]) -> str:
    """'a', 'a and b', 'a, b and c'."""
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def day(when: date) -> str:
    return f"{when.day} {when:%B %Y}"


def moment(when: datetime) -> str:
    return f"{when.day} {when:%b %Y, %H:%M}"


def days(first: date, last: date) -> str:
    """'3 to 9 June 2024': what both ends share is said once."""
    if first == last:
        return day(first)
    if first.year != last.year:
        return f"{day(first)} to {day(last)}"
    month = "" if first.month == last.month else f" {first:%B}"
    return f"{first.day}{month} to {day(last)}"


def duration(seconds: int) -> str:
    return count(*in_largest_unit(seconds))


def in_largest_unit(seconds: int) -> tuple[int, str]:
    """The largest unit of which it holds at least two, and how many, rounded down."""
    for unit_seconds, unit in ((86_400, "day"), (3600, "hour"), (60, "minute")):
        if seconds >= 2 * unit_seconds or seconds == unit_seconds:
            return seconds // unit_seconds, unit
    return seconds, "second"
