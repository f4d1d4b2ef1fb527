"""Random, valid inputs of a period."""

import numpy as np

from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trades

MOST_WH = 9_000


def some_tariff(rng, slots):
    """Some prices are negative, and some slots closed."""
    ranges = ((0, 900_000), (-100_000, 250_000), (0, 30_000))
    return Tariff(*(rng.integers(low, high, slots) for low, high in ranges))


def some_orders(rng, tariff, bidding):
    shape = (len(bidding), len(tariff.fee_micro))
    wh = rng.integers(-MOST_WH, MOST_WH, shape) * bidding[:, None]
    margin_micro = rng.integers(0, 50_000, shape)
    limit_micro = np.where(
        wh > 0, tariff.ceiling_micro - margin_micro, tariff.floor_micro + margin_micro
    )
    return Orders(wh, limit_micro * (wh != 0))


def some_trades(rng, tariff, orders):
    """Within both orders and the tariff's band."""
    left_wh, trades = np.abs(orders.wh), []
    for slot, wh in enumerate(orders.wh.T):
        for seller in np.flatnonzero(wh < 0):
            for buyer in rng.permutation(np.flatnonzero(wh > 0)):
                low = max(orders.limit_micro[seller, slot], tariff.floor_micro[slot])
                high = min(orders.limit_micro[buyer, slot], tariff.ceiling_micro[slot])
                most_wh = min(left_wh[seller, slot], left_wh[buyer, slot])
                if low <= high and most_wh:
                    traded_wh = rng.integers(1, most_wh + 1)
                    left_wh[[seller, buyer], slot] -= traded_wh
                    trades.append((slot, seller, buyer, traded_wh, rng.integers(low, high + 1)))
    return Trades.of(trades)


def some_readings(rng, enrolled, missing=0.1):
    import_wh, export_wh = rng.integers(0, MOST_WH, (2, *enrolled.shape)) * (
        rng.random((2, *enrolled.shape)) < 0.7
    )
    present = enrolled & (rng.random(enrolled.shape) >= missing)
    return Readings(import_wh, export_wh, present).only(present)
