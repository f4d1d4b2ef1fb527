"""What a deployment fixes for good."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import Field

from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.ledger.chain.abi import VERSION
from commonwatt.ledger.chain.gas import Workload
from commonwatt.ledger.state.fields import Address, PriceMicro, Struct, Uint16, Uint32, Uint40, Wh
from commonwatt.model.choices import MarketName
from commonwatt.model.registry import MARKETS
from commonwatt.model.rule import KeyName, Rule
from commonwatt.model.schedule import Schedule
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH

RoleName = Literal["operator", "provider", "treasurer", "grid_payee", "community_payee"]

NO_END = 2**32 - 1
"""The `stop_slot` of a member that has not left."""
NO_CREDIT_LIMIT = 2**128 - 1
GRID_ACCOUNT, COMMUNITY_ACCOUNT = 2**16 - 1, 2**16 - 2
PROPOSAL_SECONDS = 30 * DAY_SECONDS
"""How long a proposal of keys can be enforced, once its delay has passed."""
REVOCABLE_SECONDS = 90 * DAY_SECONDS
"""How long a role can be taken back from a holder that has not confirmed it."""
MIN_KEY_DELAY = 7 * DAY_SECONDS
"""With a token."""

_VERSION_1_TERMS = 23
_Positive = Annotated[int, Field(gt=0, lt=2**24)]


class Terms(Struct):
    """Types.sol explains each field."""

    genesis: Uint40
    slot_seconds: Annotated[int, Field(ge=60, le=3600)]
    period_slots: Annotated[Uint16, Field(gt=0)]
    part_slots: Annotated[Uint16, Field(gt=0)]
    commit_lead: Uint32
    reveal_lead: Uint32
    clear_lead: Uint32
    reading_window: Uint32 = 2 * DAY_SECONDS
    correction_window: Uint32 = 90 * DAY_SECONDS
    key_delay: Uint32 = 14 * DAY_SECONDS
    chain_origin: Uint40 = 0
    market_origin: Uint40 = 0
    market_seconds: _Positive = 1
    chain_seconds: _Positive = 1
    seller_share: Annotated[int, Field(ge=0, le=100)]
    exponent: Annotated[int, Field(ge=1, le=3)]
    tie_line_micro: Uint40
    retailer_bills_grid: bool
    min_price_micro: PriceMicro = -MAX_PRICE_MICRO
    max_price_micro: PriceMicro = MAX_PRICE_MICRO
    max_fee_micro: PriceMicro = MAX_PRICE_MICRO
    max_members: Uint16
    max_trades_per_part: Uint16
    min_fee_micro: PriceMicro = 0
    max_capacity_wh: Wh = MAX_WH
    key: KeyName = "dynamic"
    version: Annotated[int, Field(ge=1, le=VERSION)] = 1
    """Of the contracts. Version 1 has neither this field nor the three before it."""

    @classmethod
    def from_abi(cls, values: Sequence[Any]) -> Self:
        if len(values) == _VERSION_1_TERMS:
            return super().from_abi(values)
        return super().from_abi((*values[:-1], get_args(KeyName)[values[-1]], VERSION))

    def to_abi(self) -> tuple[Any, ...]:
        *numbers, key, version = super().to_abi()
        if version == 1:
            return tuple(numbers[:_VERSION_1_TERMS])
        return (*numbers, get_args(KeyName).index(key))

    @classmethod
    def usual(
        cls,
        schedule: Schedule,
        rule: Rule,
        max_members: int,
        market: MarketName,
        with_token: bool = False,
    ) -> Self:
        """Terms on the real clock, with parts that are sure to fit a transaction."""
        workload = Workload(schedule.period_slots, rule, MARKETS[market].has_orders, with_token)
        size = workload.part_size(max_members)
        return cls(
            genesis=schedule.genesis,
            slot_seconds=schedule.slot_seconds,
            period_slots=schedule.period_slots,
            part_slots=size.slots,
            commit_lead=schedule.commit_lead,
            reveal_lead=schedule.reveal_lead,
            clear_lead=schedule.clear_lead,
            seller_share=rule.seller_share,
            exponent=rule.exponent,
            tie_line_micro=rule.tie_line_micro,
            retailer_bills_grid=rule.grid_billed_by == "retailer",
            max_members=max_members,
            max_trades_per_part=size.trades,
            min_fee_micro=-MAX_PRICE_MICRO,
            key=rule.key,
            version=VERSION,
        )

    def changed(self, **changes: int) -> Self:
        return self.model_validate(self.model_dump() | changes)

    @cached_property
    def schedule(self) -> Schedule:
        leads = (self.commit_lead, self.reveal_lead, self.clear_lead)
        return Schedule(self.genesis, self.slot_seconds, self.period_slots, *leads)

    @property
    def rule(self) -> Rule:
        biller: Literal["community", "retailer"]
        biller = "retailer" if self.retailer_bills_grid else "community"
        return Rule(self.seller_share, self.tie_line_micro, self.exponent, biller, self.key)

    @property
    def allocated(self) -> bool:
        """Whether each reading comes with the grid operator's allocation."""
        return self.key == "operator"

    @property
    def is_plain_pool(self) -> bool:
        """Whether a tariff may fix the price of shared energy."""
        return (self.max_trades_per_part, self.tie_line_micro, self.exponent) == (0, 0, 1)

    @property
    def parts(self) -> int:
        return -(-self.period_slots // self.part_slots)

    def market_time(self, block_time: int) -> int:
        elapsed = max(block_time - self.chain_origin, 0)
        return self.market_origin + elapsed * self.market_seconds // self.chain_seconds

    def block_time(self, market_time: int) -> int:
        """The first block time at which the market's clock shows `market_time` or later."""
        ahead = market_time - self.market_origin
        return self.chain_origin - (-ahead * self.chain_seconds // self.market_seconds)

    @property
    def notice_seconds(self) -> int:
        """With a token: how far ahead the operator alone must admit a member."""
        return self.key_delay if self.rule.has_use_charges else 0

    def slot_start(self, slot: int) -> int:
        return self.genesis + slot * self.slot_seconds

    def readings_by(self, period: int, published_at: int) -> int:
        return max(self.schedule.end(period), published_at) + self.reading_window

    def meters_by(self, period: int, published_at: int) -> int:
        """When meters can no longer post, so that a data provider has time to answer."""
        if self.version == 1:
            return self.corrections_by(period, published_at)
        return self.readings_by(period, published_at) + self.correction_window // 2

    def corrections_by(self, period: int, published_at: int) -> int:
        return self.readings_by(period, published_at) + self.correction_window


class Description(Struct):
    """What an auditor needs beyond the terms. The contracts log it and do not read it."""

    format: Literal[1] = 1
    market: MarketName
    timezone: ZoneInfo
    currency: str
    auction: AuctionSettings
    predecessor: Address | None = None
    """The community whose members and balances this one took over."""

    @classmethod
    def of(cls, settings: Settings, market: MarketName, predecessor: str | None = None) -> Self:
        return cls(
            market=market,
            timezone=settings.timezone,
            currency=settings.currency,
            auction=settings.auction,
            predecessor=predecessor,
        )


class Roles(Struct):
    operator: Address
    provider: Address
    """The zero address where there is none."""
    treasurer: Address
    grid_payee: Address
    community_payee: Address


class Links(Struct):
    order_book: Address
    """The zero address in private books, whose settlement is a PrivateSettlement."""
    settlement: Address
    accounts: Address
    genome_pool: Address
    """The zero address where no feeder is modelled."""

    @property
    def is_private(self) -> bool:
        return int(self.order_book, 16) == 0


class Meter(Struct):
    key: Address
    capacity_wh: Wh
    first_slot: Uint32 = 0
    stop_slot: Uint32 = NO_END

    def tenure(self, period: int, period_slots: int) -> range:
        """The member's slots in a period, counted from its start."""
        origin = period * period_slots
        return range(max(self.first_slot - origin, 0), min(self.stop_slot - origin, period_slots))


class Keys(Struct):
    key: Address
    """The zero address where whoever is the operator acts for the member."""
    meter_key: Address
    capacity_wh: Wh
