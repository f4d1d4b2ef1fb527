"""The tables `[settlement]`, `[auction]` and `[[members]]` of community.toml."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from commonwatt.inputs.settings.base import Price, Section, Text, as_list
from commonwatt.inputs.settings.invoice import Addressee
from commonwatt.model.rule import KeyName, Rule
from commonwatt.model.units import to_micro


class SettlementSettings(Section):
    seller_share: Annotated[int, Field(ge=0, le=100)] = 50
    tie_line: Annotated[Price, Field(ge=0)] = Decimal(0)
    exponent: Annotated[int, Field(ge=1, le=3)] = 1
    grid_billed_by: Literal["community", "retailer"] = "community"
    key: KeyName = "dynamic"

    @model_validator(mode="after")
    def _retailers_bill_pro_rata(self) -> Self:
        if self.grid_billed_by == "retailer" and self.exponent != 1:
            raise ValueError('exponent must be 1 when grid_billed_by is "retailer"')
        return self

    @model_validator(mode="after")
    def _an_allocation_is_of_shared_energy(self) -> Self:
        if self.key == "operator" and self.grid_billed_by != "retailer":
            raise ValueError(
                'key = "operator" bills only the shared energy: set grid_billed_by = "retailer"'
            )
        return self

    @property
    def rule(self) -> Rule:
        tie_line_micro = to_micro(self.tie_line)
        return Rule(self.seller_share, tie_line_micro, self.exponent, self.grid_billed_by, self.key)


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


def _day(text: object) -> date:
    try:
        return date.fromisoformat(str(text))
    except ValueError:
        raise ValueError("should be named by its first day, as in 2025-07-01 = 12.5") from None


_Percent = Annotated[Decimal, Field(ge=0, le=100, decimal_places=2)]
_Share = Annotated[
    Annotated[_Percent, Tag("a constant")]
    | Annotated[Mapping[Annotated[date, BeforeValidator(_day)], _Percent], Tag("by date")],
    Discriminator(lambda share: "by date" if isinstance(share, Mapping) else "a constant"),
]


class MemberSettings(HomePrices, Addressee):
    """What is known of a member beyond its readings. All of it is optional."""

    id: str
    meters: Annotated[tuple[Text, ...], BeforeValidator(as_list)] = ()
    """The ids that its meters have in the downloads."""
    joined: date | None = None
    """Its first day."""
    left: date | None = None
    """Its last day."""
    capacity_kw: Annotated[Decimal, Field(gt=0, le=10**6)] | None = None
    share: _Share | None = None
    """Its percentage of the export under the static key, or each one by its first day."""
    consents_to_exposure: bool = False
    """Whether private books may publish totals that show its curve."""

    @model_validator(mode="after")
    def _leaves_after_joining(self) -> Self:
        if self.joined and self.left and self.left < self.joined:
            raise ValueError(f"left ({self.left}) is before joined ({self.joined})")
        return self

    @property
    def shares_from(self) -> dict[date, Decimal]:
        """Each percentage by its first day, in order. Before the first, it has no share."""
        if isinstance(self.share, Mapping):
            return dict(sorted(self.share.items()))
        return {} if self.share is None else {date.min: self.share}

    def share_on(self, day: date) -> Decimal:
        """0 outside its membership."""
        begun = [share for first, share in self.shares_from.items() if first <= day]
        belongs = (self.joined or day) <= day <= (self.left or day)
        return begun[-1] if begun and belongs else Decimal(0)
