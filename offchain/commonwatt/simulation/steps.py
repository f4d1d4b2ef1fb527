"""What the pipeline's steps hand to one another, and the two ways to take part in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

from commonwatt.household.pool_prices import PoolPrices
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Bills
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import Bools, Ints
from commonwatt.reports.section import Section

if TYPE_CHECKING:
    from commonwatt.simulation.chain.replay import Replay


@dataclass(frozen=True)
class Period:
    """What is known at the gate. Arrays run over this period's slots."""

    index: int
    span: slice
    """Its slots in the scenario's timeline."""
    measured: int
    """The scenario's slots before this one have been measured."""
    timeline: Timeline
    tariff: Tariff
    enrolled: Bools
    pool: PoolPrices
    salts: tuple[bytes, ...]
    """What each member seals its order with."""
    spent_nano: tuple[int, ...]
    """Each member's settled bills so far."""


@dataclass(frozen=True)
class Plan:
    """Arrays of [member, slot]. Positive Wh are drawn from the feeder."""

    forecast_wh: Ints
    """What the meters are expected to record without the simulated devices."""
    device_wh: Mapping[str, Ints] = field(default_factory=dict)
    """What each kind of device means to add."""
    own_limit_micro: Mapping[int, Ints] = field(default_factory=dict)
    """By member: limits that a device sets in place of the household's usual ones."""

    @property
    def net_wh(self) -> Ints:
        return sum(self.device_wh.values(), self.forecast_wh)

    def with_device(self, kind: str, load_wh: Ints) -> "Plan":
        return replace(self, device_wh={**self.device_wh, kind: load_wh})


class Exchange(Protocol):
    """Something that members tell each other through the ledger while a period is cleared."""

    def post(self, replay: "Replay", period: int) -> None: ...


@dataclass(frozen=True)
class Clearing:
    plan: Plan
    """The plan to deliver, as the market and the checks left it."""
    orders: Orders
    """A member whose row is all zeros places no order."""
    trades: Trades
    exchanges: tuple[Exchange, ...] = ()


@dataclass(frozen=True)
class Outcome:
    period: Period
    clearing: Clearing
    readings: Readings
    bills: Bills


class Stage:
    """Devices, or the feeder. The pipeline calls each hook on every stage in turn."""

    def set_up(self, replay: "Replay") -> None:
        """Put on a new ledger what the audit will need."""

    def plan(self, period: Period, plan: Plan) -> Plan:
        """Before the gate: add what this stage means to do."""
        return plan

    def check(self, period: Period, clearing: Clearing) -> Clearing:
        """After the market: change the plan where it cannot be delivered."""
        return clearing

    def deliver(self, period: Period, clearing: Clearing, readings: Readings) -> Readings:
        """The readings with this stage's doing. A slot may depend only on what came before it."""
        return readings

    def settled(self, outcome: Outcome) -> None:
        """Learn from a period's bills."""

    def summary(self) -> dict[str, Any]:
        """Further keys of summary.json."""
        return {}

    def sections(self) -> list[Section]:
        """Further sections of the report."""
        return []

    def close(self) -> None:
        """The run is over, or has failed."""


class Market(Stage):
    """The stage that also makes orders and trades. This one makes none: it is the pool."""

    def clear(self, period: Period, plan: Plan) -> Clearing:
        return Clearing(plan, Orders.none(*plan.forecast_wh.shape), Trades.of())
