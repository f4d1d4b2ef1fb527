"""What a market must provide. docs/guides/extending.md has an example."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from commonwatt.household.bidding import make_orders
from commonwatt.household.context import Context
from commonwatt.household.messages import Messenger, Stream
from commonwatt.household.plan import Period, Plan
from commonwatt.inputs.roster import index_of
from commonwatt.inputs.settings.community import Settings
from commonwatt.model.dispatch import Bid
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Bills
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import Ints

if TYPE_CHECKING:
    from commonwatt.markets.auction.jobs import Solver
    from commonwatt.markets.dispatch.task import Decided, Task


@dataclass(frozen=True)
class Operator:
    """What the operator knows, and households do not."""

    path: Path
    settings: Settings
    members: tuple[str, ...]
    solve_auctions: "Solver"
    """On workers, if there are any."""

    def number_of(self, member: str, key: str) -> int:
        return index_of(member, self.members, self.path, key)


@dataclass(frozen=True)
class Book:
    """A period as the ledger has it. Arrays run over all members."""

    timeline: Timeline
    tariff: Tariff
    orders: Orders
    salts: Sequence[bytes | None]
    """What each member sealed its order with."""
    bids: Sequence[Bid] = ()


@dataclass(frozen=True)
class SettledPeriod:
    period: int
    readings: Readings
    trades: Trades
    bills: Bills


class Market:
    """It has the households' side and the operator's. A run plays both with one instance."""

    streams: ClassVar[Sequence[Stream[Any]]] = ()
    """What a household listens to."""
    operator_streams: ClassVar[Sequence[Stream[Any]]] = ()

    def __init__(self, operator: Operator | None = None) -> None:
        """A household's agent has no `operator`."""
        self._operator = operator

    @property
    def operator(self) -> Operator:
        assert self._operator is not None, "a household's agent cannot act as the operator"
        return self._operator

    async def order(self, context: Context, period: Period, plan: Plan) -> tuple[Plan, Orders]:
        """The own households' orders, with the plan that they stand for.

        By default each orders what it plans to draw or feed, at its usual limits.
        """
        return plan, make_orders(context, period, plan.net_wh, plan.own_limit_micro)

    def learn(self, context: Context, plan: Plan, settled: SettledPeriod) -> None:
        """The own households may learn from a period. A correction calls this again."""

    async def coordinate(
        self, messenger: Messenger, book: Book, members: Sequence[int], deadline: int
    ) -> None:
        """The operator's part while households in other processes make their orders."""

    def contest(self, book: Book, net_wh: Ints, curtailable_wh: Ints) -> "Task | None":
        """Where contests clear the market: the task for the period's one slot, if it needs one.

        The arrays, [member], hold the plans, and what may be cut to keep the feeder's limits.
        """
        return None

    def clear(self, book: Book, contest: "Decided | None") -> Trades:
        """The trades, sorted by slot. They must follow from the arguments alone, so that an
        operator that is restarted while it posts them carries on with the same ones."""
        raise NotImplementedError

    def summary(self) -> dict[str, Any] | None:
        """Its entry in summary.json."""
        return None

    @staticmethod
    def warm_up() -> None:
        """Call every kernel that numba has to compile for a household."""
