"""What every table of a settings file has in common."""

import re
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from commonwatt.model.units import MAX_PRICE_MICRO, MICRO

MAX_PRICE = MAX_PRICE_MICRO // MICRO

Price = Annotated[Decimal, Field(ge=-MAX_PRICE, le=MAX_PRICE, decimal_places=6)]
"""Currency per kWh."""


def _one_line(text: str) -> str:
    if not text or re.search(r"[\x00-\x1f\x7f]", text):
        raise ValueError("should be a text of one line")
    return text


Text = Annotated[str, AfterValidator(_one_line)]


def as_list(value: object) -> object:
    """For a key that takes a list, or its only item alone."""
    return value if isinstance(value, list | tuple) else [value]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class DeviceSettings(Section):
    """One device behind a member's meter. A subclass also states its `power_kw`."""

    member: str

    @property
    def meter(self) -> str:
        return self.member
