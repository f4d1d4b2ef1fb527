"""`--market auction`: the households' usual orders, and an ascending auction for each slot."""

from typing import Any

from commonwatt.markets.market import Book, Market
from commonwatt.model.trading import Trades
from commonwatt.model.units import round_div


class AuctionMarket(Market):
    _held = _at_rest = _rounds_used = _summed_epsilon_micro = _max_epsilon_micro = 0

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
