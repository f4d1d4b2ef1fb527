"""Numbers and times in the MQTT messages of other people's devices."""

from datetime import datetime
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic_core import from_json

from commonwatt.inputs.household import Source

_LARGEST = 10**15
# Seconds reach this in the year 5138, and milliseconds passed it in 1973.
_MILLISECONDS_FROM = 10**11


class Measurement(NamedTuple):
    value: Decimal
    time: int | None
    """None where the source names no time."""


def measurement_in(payload: bytes, source: Source, zone: ZoneInfo, near: int) -> Measurement:
    """Raises ValueError. A local time that a day has twice is the one nearer to `near`."""
    try:
        # Unlike json.loads it bounds the depth, whatever the interpreter's recursion limit is.
        document = from_json(payload)
    except ValueError:
        raise ValueError("it is neither a number nor JSON") from None
    value = _number(_at(document, source.path), source.path)
    if source.time is None:
        return Measurement(value, None)
    return Measurement(value, _time(_at(document, source.time), source.time, zone, near))


def _at(document: Any, path: str | None) -> Any:
    """A key may hold points itself, as the OBIS code 1.8.0 does."""
    rest = path
    while rest:
        if isinstance(document, list):
            document = {str(index): item for index, item in enumerate(document)}
        keys = document if isinstance(document, dict) else ()
        fitting = [key for key in keys if rest == key or rest.startswith(f"{key}.")]
        if not fitting:
            raise ValueError(f"it has no {path!r}")
        key = max(fitting, key=len)
        document, rest = document[key], rest[len(key) + 1 :]
    return document


def _number(value: Any, path: str | None) -> Decimal:
    try:
        number = Decimal(str(value)) if isinstance(value, str | int | float) else None
    except InvalidOperation:
        number = None
    if number is None or not number.is_finite() or not -_LARGEST < number < _LARGEST:
        raise ValueError(f"{repr(path) if path else 'it'} is no number")
    return number


def _time(value: Any, path: str, zone: ZoneInfo, near: int) -> int:
    if not isinstance(value, str) or value.replace(".", "", 1).isdigit():
        number = int(_number(value, path))
        return number // 1000 if number >= _MILLISECONDS_FROM else number
    try:
        moment = datetime.fromisoformat(value)
        twice = [moment.replace(tzinfo=moment.tzinfo or zone, fold=fold) for fold in (0, 1)]
        return min((int(one.timestamp()) for one in twice), key=lambda time: abs(time - near))
    except (ValueError, OverflowError):
        raise ValueError(f"{path!r} is neither Unix time nor ISO 8601") from None
