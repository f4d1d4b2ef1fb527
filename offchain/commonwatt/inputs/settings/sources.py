"""The tables `[tariff]` and `[[meters]]` of community.toml."""

import re
from datetime import time, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    model_validator,
)

from commonwatt.inputs.settings.base import Price, Section, Text, as_list

Stamp = Literal["start", "end"]
Unit = Literal["Wh", "kWh", "MWh", "W", "kW"]
Direction = Literal["import", "export", "signed", "signed-export"]
"""A signed column is positive for import; a signed-export one, for export."""
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]

OPEN_CHOICE = "?"
"""Stands for a value that the user must choose, in the entry that a refusal prints."""
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


def named_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("should name a time zone, such as Europe/Vienna") from None


def _zone(name: object) -> tzinfo:
    """A file may also keep one offset all year."""
    fixed = re.fullmatch(r"(?:UTC)?([-+])(0?\d|1[0-4])(?::([0-5]\d))?", str(name))
    if fixed is None:
        return named_zone(str(name))
    offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
    return timezone(offset if fixed[1] == "+" else -offset)


def _minute_of_day(value: object) -> int:
    text = value.isoformat() if isinstance(value, time) else str(value)
    clock = re.fullmatch(r"(\d\d?):([0-5]\d)(:00)?", text)
    if clock is None or int(clock[1]) * 60 + int(clock[2]) > 1440:
        raise ValueError('should be a time of day, such as "07:30"')
    return int(clock[1]) * 60 + int(clock[2])


def _column(value: object) -> str | int:
    if isinstance(value, str) or (type(value) is int and value > 0):
        return value
    raise ValueError("should be a heading, or a column's number from 1")


def _has_open_choice(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_open_choice, value.values() if isinstance(value, dict) else value))
    return value == OPEN_CHOICE


ColumnName = Annotated[str | int, PlainValidator(_column)]
"""A heading, or a position from 1."""
_Headings = Annotated[tuple[ColumnName, ...], BeforeValidator(as_list)]
_Cells = Annotated[
    tuple[Annotated[str, Field(coerce_numbers_to_str=True)], ...], BeforeValidator(as_list)
]
MinuteOfDay = Annotated[int, PlainValidator(_minute_of_day)]


class TableSettings(Section):
    """What any table may need to be told. Each key overrules what the reader finds."""

    sheet: Text | None = None
    time_column: Annotated[_Headings, Field(max_length=2)] = ()
    timezone: Annotated[tzinfo, PlainValidator(_zone)] | None = None
    stamp: Stamp | None = None
    interval_minutes: Annotated[int, Field(ge=1, le=1440)] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal[".", ","] | None = None
    rows: dict[str, _Cells] = Field(default_factory=dict)
    """Only the rows with one of these texts in each of these columns are read."""

    @model_validator(mode="before")
    @classmethod
    def _choices_are_made(cls, keys: object) -> object:
        for key, value in keys.items() if isinstance(keys, dict) else ():
            if key not in ("member", "file") and _has_open_choice(value):
                raise ValueError(f'{key} still has a "{OPEN_CHOICE}": put your choice in its place')
        return keys


class MeterSettings(TableSettings):
    file: Text
    member: Text | dict[str, Text] | None = None
    """The member of the file's one meter, or of each meter by its id."""
    member_column: ColumnName | None = None
    import_column: _Headings = ()
    export_column: _Headings = ()
    value_column: _Headings = ()
    direction: Direction | None = None
    label_column: ColumnName | None = None
    labels: dict[str, Literal["import", "export", "ignore"]] = Field(default_factory=dict)
    """What the rows with each text under `label_column` hold."""
    late_direction: Literal["zero", "missing"] | None = None
    """What a direction was before its first value. By default zero, within one file only."""
    unit: Unit | None = None
    cumulative: bool | None = None
    max_power_kw: Annotated[Decimal, Field(gt=0, le=10**6)] | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if (self.import_column or self.export_column) and (self.value_column or self.direction):
            raise ValueError("give import_column and export_column, or value_column and direction")
        if self.labels and self.label_column is None:
            raise ValueError("labels need label_column, the column that they stand in")
        if self.labels and (self.import_column or self.export_column or self.direction):
            raise ValueError("labels give the directions: name the values with value_column alone")
        if self.cumulative and self.unit in ("W", "kW"):
            raise ValueError("a cumulative register counts energy: set unit to Wh, kWh or MWh")
        return self

    @property
    def named_columns(self) -> tuple[str | int, ...]:
        single = (name for name in (self.member_column, self.label_column) if name is not None)
        return (
            *self.time_column,
            *self.import_column,
            *self.export_column,
            *self.value_column,
            *single,
        )


class PriceFile(TableSettings):
    file: Annotated[tuple[Text, ...], BeforeValidator(as_list), Field(min_length=1)]
    column: ColumnName | None = None
    per: Literal["kWh", "MWh"] | None = None
    factor: Annotated[Decimal, Field(ge=-(10**6), le=10**6)] = Decimal(1)
    surcharge: Price = Decimal(0)
    """Per kWh, added after the factor."""
    lowest: Price | None = Field(None, alias="min")
    highest: Price | None = Field(None, alias="max")
    """Per kWh. They bound each slot's price, after all else."""

    @model_validator(mode="after")
    def _bounds_are_in_order(self) -> Self:
        if self.lowest is not None and self.highest is not None and self.lowest > self.highest:
            raise ValueError(f"min ({self.lowest}) is above max ({self.highest}): swap them")
        return self


class TimeOfUse(Section):
    """A price, and when it applies by the community's clock."""

    price: Price
    from_minute: MinuteOfDay = Field(0, alias="from")
    to_minute: MinuteOfDay = Field(1440, alias="to")
    days: Annotated[tuple[Weekday, ...], BeforeValidator(as_list)] = WEEKDAYS
    months: Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], BeforeValidator(as_list)] = (
        tuple(range(1, 13))
    )

    @model_validator(mode="after")
    def _applies_at_some_time(self) -> Self:
        if self.from_minute == self.to_minute or not self.days or not self.months:
            raise ValueError("this row never applies: leave out from and to for the whole day")
        return self


def _general_row_last(rows: tuple[TimeOfUse, ...]) -> tuple[TimeOfUse, ...]:
    if any(row.model_fields_set == {"price"} for row in rows[:-1]):
        raise ValueError("the first row that applies wins: put the row with only a price last")
    return rows


def _kind_of_price(value: object) -> str:
    if isinstance(value, dict | PriceFile):
        return "a price file"
    return "a table" if isinstance(value, list | tuple) else "a constant"


Prices = Annotated[
    Annotated[Price, Tag("a constant")]
    | Annotated[tuple[TimeOfUse, ...], AfterValidator(_general_row_last), Tag("a table")]
    | Annotated[PriceFile, Tag("a price file")],
    Discriminator(_kind_of_price),
]


class TariffSettings(Section):
    import_price: Prices = Field(alias="import")
    export_price: Prices = Field(alias="export")
    fee: Prices = Decimal(0)
    shared: Prices | None = None
