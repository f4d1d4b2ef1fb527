"""The tables `[settlement]`, `[auction]` and `[[members]]` of community.toml."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from commonwatt.inputs.settings.base import Price, Section
from commonwatt.model.rule import Rule
from commonwatt.model.units import to_micro


class SettlementSettings(Section):
    seller_share: Annotated[int, Field(ge=0, le=100)] = 50
    tie_line: Annotated[Price, Field(ge=0)] = Decimal(0)
    exponent: Annotated[int, Field(ge=1, le=3)] = 1
    grid_billed_by: Literal["community", "retailer"] = "community"

    @model_validator(mode="after")
    def _retailers_bill_pro_rata(self) -> Self:
        if self.grid_billed_by == "retailer" and self.exponent != 1:
            raise ValueError('exponent must be 1 when grid_billed_by is "retailer"')
        return self

    @property
    def rule(self) -> Rule:
        return Rule(self.seller_share, to_micro(self.tie_line), self.exponent, self.grid_billed_by)


class AuctionSettings(Section):
    lots: Annotated[int, Field(ge=1, le=50)] = 50
    rounds: Annotated[int, Field(ge=1, le=255)] = 80
    bidding: Literal["simultaneous", "sequential"] = "simultaneous"
    curve: Literal["exponential", "linear", "early", "late", "sigmoid"] = "exponential"
    gate: Literal["day-ahead", "week-ahead"] = "day-ahead"


class HomePrices(Section):
    """What a household's bids go by: its `[[members]]` entry, or `[prices]` in household.toml."""

    funds: Annotated[Decimal, Field(ge=-(10**15), le=10**15)] | None = None
    """What it can spend, from the start of the run."""
    solar_ask: Price | None = None
    wind_ask: Price | None = None
    retail_import: Price | None = None
    """Its own retailer's price, where retailers bill the grid's energy."""
    retail_export: Price | None = None


class MemberSettings(HomePrices):
    """What is known of a member beyond its readings. All of it is optional."""

    id: str
    joined: date | None = None
    """Its first day."""
    left: date | None = None
    """Its last day."""
    capacity_kw: Annotated[Decimal, Field(gt=0, le=10**6)] | None = None

    @model_validator(mode="after")
    def _leaves_after_joining(self) -> Self:
        if self.joined and self.left and self.left < self.joined:
            raise ValueError(f"left ({self.left}) is before joined ({self.joined})")
        return self
