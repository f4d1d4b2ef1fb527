"""`--market dispatch`: learned bids, cleared by the islands within the feeder's limits.

Its periods are single slots.
"""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from pydantic import BaseModel

from commonwatt.household.bidding import make_orders
from commonwatt.household.context import Context
from commonwatt.household.plan import Period, Plan
from commonwatt.markets.dispatch.learning import Learner, Propensities
from commonwatt.markets.dispatch.owner import Owner, OwnerChoice, order_with_bid
from commonwatt.markets.market import Book, Market, Operator, SettledPeriod
from commonwatt.model.dispatch import SetPoints
from commonwatt.model.registry import GENERATORS
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import Ints

if TYPE_CHECKING:
    from commonwatt.devices.generator.device import Generators
    from commonwatt.markets.dispatch.task import Decided, Task

_NOTE = "learner"


class _Learnt(BaseModel):
    memory: Propensities = Propensities()
    period: int = -1
    """The last that it has learnt from, so that a correction teaches nothing twice."""


class DispatchMarket(Market):
    """A plan's note `offers` has the row, own Wh and strategy of each owner that made a bid."""

    def __init__(self, operator: Operator | None = None) -> None:
        super().__init__(operator)
        self.owners: dict[int, Owner] = {}
        """By row."""
        self._learnt_until = -1
        self._profit_nano: Counter[int] = Counter()
        self._contests = 0

    async def order(self, context: Context, period: Period, plan: Plan) -> tuple[Plan, Orders]:
        self._meet_owners(context)
        tariff, own_wh = period.tariff, np.zeros_like(plan.forecast_wh)
        need_wh = (plan.net_wh - plan.load_of(GENERATORS))[:, 0].tolist()
        floor_micro, ceiling_micro = int(tariff.floor_micro[0]), int(tariff.ceiling_micro[0])
        offers = {
            row: owner.offer(
                need_wh[row], int(period.pool.buy_micro[0]), floor_micro, ceiling_micro
            )
            for row, owner in self.owners.items()
            if period.enrolled[row, 0]
        }
        for row, offer in offers.items():
            own_wh[row] = offer.own_wh
        made = [(row, offer.own_wh, offer.strategy) for row, offer in offers.items() if offer.bid]
        plan = plan.with_device(GENERATORS, -own_wh).with_notes(offers=np.array(made, np.int64))

        # Loads take any price in the band, unless a device of theirs has a limit of its own.
        net_wh, bids = plan.net_wh[:, 0], []
        limits = dict.fromkeys(np.flatnonzero(net_wh > 0).tolist(), tariff.ceiling_micro)
        orders = make_orders(context, period, plan.net_wh, {**limits, **plan.own_limit_micro})
        for row, offer in offers.items():
            usual = (int(orders.wh[row, 0]), int(orders.limit_micro[row, 0]))
            order = offer.bid and order_with_bid(offer.bid, int(net_wh[row]), usual, floor_micro)
            if offer.bid and order and -order[0] <= context.bidders[row].capacity_wh:
                orders.wh[row], orders.limit_micro[row] = order
                bids.append(offer.bid)
        return replace(plan, bids=tuple(bids)), orders

    def learn(self, context: Context, plan: Plan, settled: SettledPeriod) -> None:
        period, readings = settled.period, settled.readings
        self._meet_owners(context)
        if period <= self._learnt_until:
            return
        for row, own_wh, strategy in plan.notes.get("offers", np.zeros(0)).tolist():
            member = context.members[row]
            if (owner := self.owners.get(row)) and readings.present[member, 0]:
                made_wh = int(plan.set_points.generated_wh[row, 0]) if plan.set_points else 0
                owner.learner.settings = context.rules.dispatch
                offer, export_wh = (
                    OwnerChoice(own_wh, strategy, None),
                    int(readings.export_wh[member, 0]),
                )
                self._profit_nano[row] += owner.learn(
                    offer, made_wh, export_wh, settled.trades, settled.bills
                )
                context.keep(_NOTE, _Learnt(memory=owner.learner.memory, period=period))
                self._learnt_until = period

    def contest(self, book: Book, net_wh: Ints, curtailable_wh: Ints) -> "Task | None":
        # Here, so that a household's agent does not load numba.
        from commonwatt.markets.dispatch.trading import market_task

        task = market_task(book.timeline.slot_seconds, book.tariff, book.orders, book.bids, net_wh)
        task = replace(task, curtailable_wh=np.clip(-task.net_wh, 0, curtailable_wh))
        return task if task.owners else None

    def clear(self, book: Book, contest: "Decided | None") -> Trades:
        from commonwatt.markets.dispatch.trading import make_trades, market_task

        slot, tariff, orders = book.timeline, book.tariff, book.orders
        if contest:
            self._contests += 1
            return make_trades(slot.start, tariff, orders, contest.task, contest.set_points)
        task = market_task(slot.slot_seconds, tariff, orders, book.bids)
        return make_trades(slot.start, tariff, orders, task, SetPoints.none(len(orders.wh)))

    def summary(self) -> dict[str, Any]:
        profits = {self.operator.members[row]: self._profit_nano[row] for row in self.owners}
        return {"contests": self._contests, "bid_profit_nano": profits}

    def _meet_owners(self, context: Context) -> None:
        generators = cast("Generators | None", context.devices.get(GENERATORS))
        if generators and not self.owners:
            learnt = context.recall(_NOTE, _Learnt) or _Learnt()
            self._learnt_until = learnt.period
            for row, unit in generators.units.items():
                rng = context.rng(f"bids {unit.member}")
                self.owners[row] = Owner(unit, Learner(context.rules.dispatch, rng, learnt.memory))
