"""From the equilibrium to orders, which each household signs, and from orders to trades."""

from collections.abc import Iterator, Sequence

import numpy as np

from commonwatt.markets.equilibrium.game import Link, Strategy
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trade, Trades
from commonwatt.model.units import MICRO, Floats, Ints

# Households' prices agree only as closely as the search converged, so each limit gives way by this
# share of the tariff band. A trade is priced halfway between the limits, which undoes it.
_LEEWAY = 0.005
_HALF_WH = 0.0005


def order_of(
    strategy: Strategy, own_links: Sequence[Link], meter_wh: Ints, tariff: Tariff
) -> tuple[Ints, Ints]:
    """One household's Wh and limit for each slot, as far as its planned meter can deliver them.

    The rule pays trades from metered import and export. So what a household only passes on, or
    takes from the grid for a neighbour, is in no order.
    """
    traded_wh = np.rint(1000 * strategy.bought_kwh.sum(axis=0)).astype(np.int64)
    wh = traded_wh.clip(np.minimum(meter_wh, 0), np.maximum(meter_wh, 0)) * tariff.is_open
    side = np.where(wh < 0, -1, 1)
    leeway = _LEEWAY * (tariff.ceiling_micro - tariff.floor_micro)
    price = MICRO * strategy.link_price + side * leeway
    for row, link in enumerate(own_links):
        if link.price is not None:
            price[row] = MICRO * link.price
    used = side * strategy.bought_kwh > 0
    worst = side * np.max(side * price, axis=0, where=used, initial=-np.inf)
    limit = np.rint(worst.clip(tariff.floor_micro, tariff.ceiling_micro))
    return wh, np.where(wh == 0, 0, limit).astype(np.int64)


def match_orders(orders: Orders, tariff: Tariff, links: Sequence[Link]) -> Trades:
    """Trades within the orders: along the links, or between any two members if there are none.

    There are never more than members × slots, which is what the ledger admits: the smallest are
    left to the pool.
    """
    if not links:
        slots = range(orders.wh.shape[1])
        return Trades.of(trade for slot in slots for trade in _match_openly(orders, slot))
    trades = _match_on_links(orders, tariff, links)
    kept = np.zeros(len(trades), np.bool_)
    kept[np.argsort(-trades.wh, kind="stable")[: orders.wh.size]] = True
    return trades.where(kept)


def _match_openly(orders: Orders, slot: int) -> Iterator[Trade]:
    """The keenest first, and of those the largest. Each trade fills one side's order."""
    left_wh, limit = orders.wh[:, slot].tolist(), orders.limit_micro[:, slot].tolist()
    buyers = [member for member, wh in enumerate(left_wh) if wh > 0]
    sellers = [member for member, wh in enumerate(left_wh) if wh < 0]
    buyers.sort(key=lambda member: (limit[member], left_wh[member]))
    sellers.sort(key=lambda member: (-limit[member], -left_wh[member]))
    while buyers and sellers and limit[buyers[-1]] >= limit[sellers[-1]]:
        seller, buyer = sellers[-1], buyers[-1]
        wh = min(left_wh[buyer], -left_wh[seller])
        yield Trade(slot, seller, buyer, wh, (limit[buyer] + limit[seller]) // 2)
        left_wh[buyer] -= wh
        left_wh[seller] += wh
        if not left_wh[buyer]:
            buyers.pop()
        if not left_wh[seller]:
            sellers.pop()


def _match_on_links(orders: Orders, tariff: Tariff, links: Sequence[Link]) -> Trades:
    ends = np.array([link.ends for link in links])
    first_buys = orders.wh[ends[:, 0]] > 0
    buyer, seller = (np.where(first_buys, ends[:, [at]], ends[:, [1 - at]]) for at in (0, 1))
    slot = np.broadcast_to(np.arange(orders.wh.shape[1]), buyer.shape)
    bid, ask = orders.limit_micro[buyer, slot], orders.limit_micro[seller, slot]
    price = (bid + ask) // 2
    for row, link in enumerate(links):
        if link.price is not None:
            price[row] = np.clip(
                round(MICRO * link.price), tariff.floor_micro, tariff.ceiling_micro
            )
    limit_wh = np.floor(np.array([[1000 * link.limit_kwh] for link in links]) + _HALF_WH)
    room_wh = np.minimum(np.minimum(orders.wh[buyer, slot], -orders.wh[seller, slot]), limit_wh)
    room_wh = room_wh.clip(0) * (ask <= price) * (price <= bid)
    flow_wh = [
        _largest_flow(orders.wh[:, at], seller[:, at], buyer[:, at], room_wh[:, at])
        for at in range(orders.wh.shape[1])
    ]
    trades = Trades(
        *(np.ravel(part.T) for part in (slot, seller, buyer, np.array(flow_wh).T, price))
    )
    return trades.where(trades.wh > 0)


def _largest_flow(order_wh: Ints, seller: Ints, buyer: Ints, room_wh: Floats) -> Ints:
    """Each link's Wh, so that as much of the orders is filled as the links allow."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    members = np.arange(len(order_wh))
    source, sink = len(members), len(members) + 1
    starts = np.concatenate((seller, np.full_like(members, source), members))
    stops = np.concatenate((buyer, members, np.full_like(members, sink)))
    room = np.concatenate((room_wh, np.maximum(-order_wh, 0), np.maximum(order_wh, 0)))
    graph = csr_array((room.astype(np.int32), (starts, stops)), shape=(sink + 1, sink + 1))
    return np.asarray(maximum_flow(graph, source, sink).flow[seller, buyer], np.int64)
