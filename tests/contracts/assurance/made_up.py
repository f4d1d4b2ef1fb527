"""Random, valid inputs of a period."""

import numpy as np

from commonwatt.model.readings import Readings
from commonwatt.model.rule import WHOLE_BP
from commonwatt.model.tariff import NOT_FIXED, Tariff
from commonwatt.model.trading import Orders, Trades

MOST_WH = 9_000


def some_tariff(rng, slots, may_fix=False):
    """Some prices and fees are negative, some slots closed, and with `may_fix` some fixed."""
    ranges = ((0, 900_000), (-100_000, 250_000), (-20_000, 30_000), (-50_000, 400_000))
    buy, sell, fee, shared = (rng.integers(low, high, slots) for low, high in ranges)
    return Tariff(buy, sell, fee, np.where(rng.random(slots) < may_fix / 2, shared, NOT_FIXED))


def some_shares(rng, members, slots):
    """They change from slot to slot, and some are zero."""
    shape = (members, slots)
    return rng.integers(0, WHOLE_BP // members + 1, shape) * (rng.random(shape) < 0.8)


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
    """With an allocation, which only the operator's key posts."""
    import_wh, export_wh = rng.integers(0, MOST_WH, (2, *enrolled.shape)) * (
        rng.random((2, *enrolled.shape)) < 0.7
    )
    present = enrolled & (rng.random(enrolled.shape) >= missing)
    taken_wh, given_wh = (rng.integers(0, wh + 1) for wh in (import_wh, export_wh))
    return Readings(import_wh, export_wh, present, taken_wh, given_wh, present).only(present)
