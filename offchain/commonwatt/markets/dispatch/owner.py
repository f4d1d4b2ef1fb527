"""A generator's owner in the dispatch market: its own use, its bid, and what it learns."""

from dataclasses import dataclass

import numpy as np

from commonwatt.devices.generator.model import Generator
from commonwatt.markets.dispatch.learning import Learner, marked_up
from commonwatt.model.dispatch import Bid
from commonwatt.model.rule import Bills
from commonwatt.model.trading import Trades


@dataclass(frozen=True)
class OwnerChoice:
    own_wh: int
    """What it makes for its home, whatever the market decides."""
    strategy: int
    bid: Bid | None


class Owner:
    """A period is one slot."""

    def __init__(self, generator: Generator, learner: Learner) -> None:
        self.generator, self.learner = generator, learner

    def offer(
        self, load_wh: int, pool_buy_micro: int, floor_micro: int, ceiling_micro: int
    ) -> OwnerChoice:
        """Serve the home where that beats the pool's expected price, and bid what is spare."""
        unit = self.generator
        own_wh = unit.self_supply_wh(load_wh, pool_buy_micro, sell_micro=0)
        strategy, spare_wh = self.learner.choose(), unit.max_wh - own_wh
        if spare_wh == 0 or ceiling_micro < floor_micro:
            return OwnerChoice(own_wh, strategy, None)
        asked = marked_up(unit.cost.beyond(own_wh), strategy, spare_wh, ceiling_micro)
        return OwnerChoice(
            own_wh, strategy, unit.bid(asked, spare_wh, load_wh - own_wh, ceiling_micro)
        )

    def learn(
        self, offer: OwnerChoice, generated_wh: int, export_wh: int, trades: Trades, bills: Bills
    ) -> int:
        """Reward the strategy with what the output under its bid was settled at, less its cost.

        Returns that profit. `export_wh` is the member's reading.
        """
        exported_wh = min(generated_wh, export_wh)
        # Its trades come before those of any surplus behind the same meter.
        mine = trades.seller == self.generator.member
        paid_wh = np.diff(np.minimum(bills.delivered_wh[mine].cumsum(), exported_wh), prepend=0)
        earned_nano = (
            int(paid_wh @ trades.price_micro[mine])
            + (exported_wh - int(paid_wh.sum())) * int(bills.pool_sell_micro[0])
            + (generated_wh - exported_wh) * int(bills.pool_buy_micro[0])
        )
        cost = self.generator.cost
        spent_nano = cost.cost_nano(offer.own_wh + generated_wh) - cost.cost_nano(offer.own_wh)
        self.learner.learn(offer.strategy, earned_nano - spent_nano)
        return earned_nano - spent_nano


def order_with_bid(
    bid: Bid, net_wh: int, order: tuple[int, int], floor_micro: int
) -> tuple[int, int] | None:
    """The Wh and limit of a member that would otherwise place `order` for its `net_wh`.

    None if it withholds a surplus, as one order cannot sell the bid's output without it.
    """
    wh, limit_micro = order
    least_micro = max(bid.curve.linear_micro, floor_micro)
    if net_wh >= 0:
        return net_wh - bid.max_wh, least_micro
    return (wh - bid.max_wh, min(limit_micro, least_micro)) if wh < 0 else None
