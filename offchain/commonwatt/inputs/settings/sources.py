"""The tables `[tariff]` and `[[meters]]` of community.toml."""

from decimal import Decimal
from typing import Annotated

from pydantic import Field

from commonwatt.inputs.settings.base import Price, Section


class TariffSettings(Section):
    import_price: Price = Field(alias="import")
    export_price: Price = Field(alias="export")
    fee: Annotated[Price, Field(ge=0)] = Decimal(0)


class MeterSettings(Section):
    file: str
