"""What every table of a settings file has in common."""

from decimal import Decimal
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from commonwatt.model.units import MAX_PRICE_MICRO, MICRO

MAX_PRICE = MAX_PRICE_MICRO // MICRO

Price = Annotated[Decimal, Field(ge=-MAX_PRICE, le=MAX_PRICE, decimal_places=6)]
"""Currency per kWh."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
