"""What came of one period of a run."""

from dataclasses import dataclass

from commonwatt.household.plan import Period, Plan
from commonwatt.model.dispatch import HeldContests
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Bills
from commonwatt.model.trading import Orders, Trades


@dataclass(frozen=True)
class Clearing:
    plan: Plan
    """The plan to deliver, as the market and the feeder's check left it."""
    orders: Orders
    """A member whose row is all zeros places no order."""
    salts: tuple[bytes, ...]
    """What each member seals its order with."""
    trades: Trades
    contests: HeldContests | None


@dataclass(frozen=True)
class Outcome:
    period: Period
    clearing: Clearing
    readings: Readings
    bills: Bills
