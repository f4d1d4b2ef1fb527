"""`--market pool`: no orders and no trades."""

from commonwatt.household.context import Context
from commonwatt.household.plan import Period, Plan
from commonwatt.markets.market import Book, Market
from commonwatt.model.trading import Orders, Trades


class PoolMarket(Market):
    async def order(self, context: Context, period: Period, plan: Plan) -> tuple[Plan, Orders]:
        return plan, Orders.none(*plan.forecast_wh.shape)

    def clear(self, book: Book, contest: object) -> Trades:
        return Trades.of()
