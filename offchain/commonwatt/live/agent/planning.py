"""Before each gate: plan, and put the order in the journal. After clearing: plan again."""

import logging
import secrets
from collections.abc import Callable
from dataclasses import replace

from commonwatt.household.messages import INTENT, Intent, Turn, as_message
from commonwatt.household.plan import Plan
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.live.agent.context import AgentContext
from commonwatt.live.agent.history import History
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.metering import Metering
from commonwatt.live.agent.plan import Order, StoredPlan, stored_plan
from commonwatt.live.runtime.timing import plan_by, plan_from
from commonwatt.markets.market import Market
from commonwatt.model.dispatch import ContestClock
from commonwatt.model.tariff import Tariff

_log = logging.getLogger(__name__)


class Planner:
    def __init__(
        self,
        home: Home,
        context: AgentContext,
        market: Market,
        history: History,
        metering: Metering,
        spent_nano: Callable[[], int],
    ) -> None:
        self._home, self._view, self._journal = home, home.view, home.services.journal
        self._context, self._market, self._history = context, market, history
        self._metering, self._spent_nano = metering, spent_nano
        self._planned = self._declared = self._replanned = -1
        """The last period for which each step was begun."""

    def act(self) -> None:
        view, loop, period = self._view, self._home.services.loop, self._view.period + 1
        state, schedule = view.mirror.period(period), view.schedule
        if not (state.tariff and self._home.enrolled(period).any()):
            return
        if period != self._planned and plan_from(schedule, period) <= view.now < schedule.commit_by(
            period
        ):
            # A second plan would have another order than the one that may be committed already.
            if stored_plan(self._journal, period) is None:
                # Asked here, a request that fails is made again. It would end the task.
                may_buy = view.deployment.accounts.read("mayBuy", self._home.number)
                loop.start("planning", self._plan(period, state.tariff, may_buy))
            self._planned = period
        # Before the gate, the plan would give the order away.
        is_due = period != self._declared and view.now >= schedule.commit_by(period)
        if is_due and (stored := stored_plan(self._journal, period)):
            self._declared = period
            self._declare(Turn(schedule.start(period)), stored.plan)
        is_cleared = view.now >= schedule.clear_by(period) or (
            view.now >= schedule.reveal_by(period)
            and (view.mirror.is_cleared(period) or not state.orders)
        )
        if period != self._replanned and is_cleared and self._context.devices:
            self._replanned = period
            loop.start("replanning", self._replan(period, state.tariff))

    async def _plan(self, index: int, tariff: Tariff, may_buy: bool) -> None:
        context, deadline = self._context, plan_by(self._view.schedule, index)
        await self._metering.wait_for(self._view.slot_start, deadline)
        self._history.drop_old()
        if not may_buy:
            _log.warning("period %d: we are past the credit limit, so we only sell", index)
        period = context.period(index, tariff, deadline)
        period = replace(period, spent_nano=(self._spent_nano(),), may_buy=may_buy)
        plan, orders = await self._market.order(context, period, await context.plan(period))
        order = Order(
            row=cells.pack_orders(orders)[0],
            salt=secrets.token_bytes(32),
            buys=bool((orders.wh > 0).any()),
        )
        StoredPlan.of(plan, order if orders.wh.any() else None).keep(self._journal, index)
        _log.info("period %d: planned, with an order for %d slots", index, (orders.wh != 0).sum())

    async def _replan(self, index: int, tariff: Tariff) -> None:
        view, context, stored = self._view, self._context, stored_plan(self._journal, index)
        # Where a contest clears the market, its winner is safe only with the plans that it had.
        if stored is None or (
            context.market.has_contests and GenomeMirror(view.mirror).contests(index)
        ):
            return
        start, checked_at = view.schedule.start(index), ContestClock(view.schedule, index).bids_by
        period = context.period(index, tariff, checked_at if view.now < checked_at else start)
        before = stored.plan
        plan = await context.replan(period, before, view.mirror.trades(index))
        if plan is not before:
            StoredPlan.of(plan, stored.order).keep(self._journal, index)
            self._declare(Turn(start, 1), plan)

    def _declare(self, turn: Turn, plan: Plan) -> None:
        """Tell the operator the plan, for its check of the feeder."""
        if self._view.deployment.has_genome_pool:
            curtailable_wh = plan.curtailable_wh[0] * self._home.settings.curtail
            intent = Intent(
                net_wh=as_message(plan.net_wh[0]), curtailable_wh=as_message(curtailable_wh)
            )
            # Retained, for an operator that is restarted before it needs it.
            self._home.peers.say(INTENT, turn, intent, retain=True)
