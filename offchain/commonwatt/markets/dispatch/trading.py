"""From orders to a task, and from its winning genome to trades, in a period of one slot."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from commonwatt.markets.dispatch.task import Task
from commonwatt.model.dispatch import Bid, SetPoints
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trade, Trades
from commonwatt.model.units import Ints


class _Lot(NamedTuple):
    seller: int
    wh: int
    price_micro: int
    needs_buyer: bool


def admitted_bids(bids: Iterable[Bid], orders: Orders, tariff: Tariff) -> tuple[Bid, ...]:
    """The bids that a signed order stands behind and that a trade can pay, by member."""

    def counts(bid: Bid) -> bool:
        order_wh = int(orders.wh[bid.member, 0])
        return (
            bid.is_sound
            and bid.max_wh - bid.min_wh < -order_wh
            and max(map(bid.curve.average_micro, (bid.min_wh, bid.max_wh)))
            <= tariff.ceiling_micro[0]
        )

    return tuple(sorted(filter(counts, bids)))


def market_task(
    slot_seconds: int,
    tariff: Tariff,
    orders: Orders,
    bids: Iterable[Bid],
    unordered_wh: Ints | None = None,
) -> Task:
    """What the orders say of each member, with nothing curtailable.

    `unordered_wh` is what is expected of members without an order. By default that is nothing.
    """
    admitted = admitted_bids(bids, orders, tariff)
    order_wh, ceiling_micro = orders.wh[:, 0], int(tariff.ceiling_micro[0])
    net_wh = np.where(order_wh != 0, order_wh, 0 if unordered_wh is None else unordered_wh)
    for bid in admitted:
        net_wh[bid.member] += bid.max_wh
    firm = (order_wh > 0) & (orders.limit_micro[:, 0] >= ceiling_micro)
    floor_micro = int(tariff.floor_micro[0])
    return Task(
        slot_seconds,
        floor_micro,
        max(ceiling_micro, floor_micro),
        int(order_wh[firm].sum()),
        net_wh,
        np.zeros_like(net_wh),
        admitted,
    )


def make_trades(
    start: int, tariff: Tariff, orders: Orders, task: Task, set_points: SetPoints
) -> Trades:
    """Sell what was generated at its average bid, and any surplus at its order's limit.

    Output that the grid's price would not pay for is sold first, and then the cheapest. Equal
    sellers and all buyers take turns in an order that `start`, the slot's time, shuffles.
    """

    def turn(member: int) -> bytes:
        return hashlib.sha256(b"%d %d" % (start, member)).digest()

    need_wh, limit_micro = orders.wh[:, 0].tolist(), orders.limit_micro[:, 0].tolist()
    buyers = sorted((member for member, wh in enumerate(need_wh) if wh > 0), key=turn)
    lots = _lots(tariff, orders, task, set_points)
    trades = []
    for lot in sorted(
        lots, key=lambda lot: (not lot.needs_buyer, lot.price_micro, turn(lot.seller))
    ):
        left_wh = lot.wh
        for buyer in buyers:
            wh = min(left_wh, need_wh[buyer])
            if wh > 0 and lot.price_micro <= limit_micro[buyer]:
                trades.append(Trade(0, lot.seller, buyer, wh, lot.price_micro))
                left_wh -= wh
                need_wh[buyer] -= wh
    return Trades.of(trades)


def _lots(tariff: Tariff, orders: Orders, task: Task, set_points: SetPoints) -> list[_Lot]:
    floor_micro, ceiling_micro = int(tariff.floor_micro[0]), int(tariff.ceiling_micro[0])
    bid_of = {bid.member: bid for bid in task.bids}
    lots = []
    for seller in np.flatnonzero(orders.wh[:, 0] < 0).tolist():
        least_micro = max(int(orders.limit_micro[seller, 0]), floor_micro)
        if least_micro > ceiling_micro:
            continue
        surplus_wh = -int(orders.wh[seller, 0])
        if bid := bid_of.get(seller):
            # Negative where the generator would first have to cover its own home.
            surplus_wh -= bid.max_wh
            if made_wh := int(set_points.generated_wh[seller]):
                price = min(max(bid.curve.average_micro(made_wh), least_micro), ceiling_micro)
                lots.append(_Lot(seller, made_wh + min(surplus_wh, 0), price, price > floor_micro))
        surplus_wh -= int(set_points.curtailed_wh[seller])
        lots.append(_Lot(seller, surplus_wh, least_micro, needs_buyer=False))
    return lots
