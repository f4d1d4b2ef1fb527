"""`--market auction`: cautious orders, and an ascending auction for each slot."""

from typing import Any

import numpy as np

from commonwatt.household.bidding import make_orders
from commonwatt.household.context import Context
from commonwatt.household.forecast import likely_wh
from commonwatt.household.plan import Period, Plan
from commonwatt.markets.market import Book, Market
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import round_div


class AuctionMarket(Market):
    _held = _at_rest = _rounds_used = _summed_epsilon_micro = _max_epsilon_micro = 0

    async def order(self, context: Context, period: Period, plan: Plan) -> tuple[Plan, Orders]:
        """A trade that is not delivered has only kept another from being made. So each household
        orders what it plans, but no more than its meter is likely to show."""
        slots, planned_wh = np.arange(period.span.start, period.span.stop), plan.net_wh
        sure_wh = (
            context.forecast_wh(period.measured, slots, likely_wh) + planned_wh - plan.forecast_wh
        )
        net_wh = sure_wh.clip(np.minimum(planned_wh, 0), np.maximum(planned_wh, 0))
        return plan, make_orders(context, period, net_wh, plan.own_limit_micro)

    def clear(self, book: Book, contest: object) -> Trades:
        # Here, so that a household's agent does not load numba.
        from commonwatt.markets.auction.clearing import clear_period

        settings, solve = self.operator.settings.auction, self.operator.solve_auctions
        result = clear_period(settings, book.timeline, book.tariff, book.orders, book.salts, solve)
        held = result.rounds_used > 0
        self._held += int(held.sum())
        self._at_rest += int(result.at_rest[held].sum())
        self._rounds_used += int(result.rounds_used.sum())
        self._summed_epsilon_micro += int(result.epsilon_micro.sum())
        self._max_epsilon_micro = int(result.epsilon_micro.max(initial=self._max_epsilon_micro))
        return result.trades

    def summary(self) -> dict[str, Any]:
        return {
            "auctions": self._held,
            "at_rest": self._at_rest,
            "rounds_used": self._rounds_used,
            "mean_epsilon_micro": round_div(self._summed_epsilon_micro, max(self._held, 1)),
            "max_epsilon_micro": self._max_epsilon_micro,
        }
