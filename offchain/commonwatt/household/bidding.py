"""A household's orders: how much, from its plan, and at what limit.

The pool is always there, so no household bids more, or asks less, than it expects from the pool.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.household.context import Context
from commonwatt.household.plan import Period
from commonwatt.household.pool_prices import PoolPrices
from commonwatt.inputs.settings.market import HomePrices
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Orders
from commonwatt.model.units import NANO, Bools, Floats, Ints, to_micro

# The share of the tariff band by which a household holds out for a better price than the pool's
# when it has next to nothing at stake. In its largest slot it does not hold out at all.
_HOLD_OUT = 0.1


@dataclass(frozen=True)
class Bidder:
    """What a household knows of itself."""

    capacity_wh: int
    solar_ask_micro: int | None = None
    wind_ask_micro: int | None = None
    retail_import_micro: int | None = None
    retail_export_micro: int | None = None
    funds_nano: int | None = None

    @classmethod
    def of(cls, own: HomePrices, capacity_wh: int) -> Self:
        prices = (own.solar_ask, own.wind_ask, own.retail_import, own.retail_export)
        solar, wind, bought, sold = (None if one is None else to_micro(one) for one in prices)
        funds_nano = None if own.funds is None else int(own.funds * NANO)
        return cls(capacity_wh, solar, wind, bought, sold, funds_nano)


def night_slots(timeline: Timeline, zone: ZoneInfo) -> Bools:
    """From 22:00 to 04:00, when nothing that is exported can be solar."""
    hours = np.array([timeline.local(slot, zone).hour for slot in range(timeline.slots)])
    return np.asarray((hours >= 22) | (hours < 4))


def make_orders(
    context: Context, period: Period, net_wh: Ints, own_limit_micro: Mapping[int, Ints]
) -> Orders:
    """Each own household's order for so much energy, at its usual limits or at those given."""
    net_wh = (net_wh if period.may_buy else np.minimum(net_wh, 0)) * period.enrolled
    orders, night = Orders.none(*net_wh.shape), night_slots(period.timeline, context.zone)
    for row, bidder in enumerate(context.bidders):
        funds_nano = bidder.funds_nano
        orders.wh[row], orders.limit_micro[row] = make_order(
            bidder,
            net_wh[row],
            period.tariff,
            period.pool,
            night,
            funds_nano=None if funds_nano is None else funds_nano - period.spent_nano[row],
            own_limit_micro=own_limit_micro.get(row),
        )
    return orders


def make_order(
    bidder: Bidder,
    net_wh: Ints,
    tariff: Tariff,
    pool: PoolPrices,
    night: Bools,
    funds_nano: int | None = None,
    own_limit_micro: Ints | None = None,
) -> tuple[Ints, Ints]:
    """The Wh (positive buys) and the limit for each slot. Slots without an order hold zeros."""
    wh = np.clip(net_wh, -bidder.capacity_wh, bidder.capacity_wh) * tariff.is_open
    need_wh, surplus_wh = np.maximum(wh, 0), np.maximum(-wh, 0)
    if own_limit_micro is None:
        bid = _bid(bidder, need_wh, tariff, pool)
        ask = _ask(bidder, surplus_wh, tariff, pool, night)
    else:
        bid = ask = own_limit_micro.astype(np.float64)
    if funds_nano is not None:
        bid = _within_funds(bid, need_wh, tariff, funds_nano)
    wanted = np.where(wh > 0, bid >= tariff.floor_micro, (wh < 0) & (ask <= tariff.ceiling_micro))
    limit = np.clip(np.where(wh > 0, bid, ask), tariff.floor_micro, tariff.ceiling_micro)
    return wh * wanted, np.rint(limit).astype(np.int64) * wanted


def _bid(bidder: Bidder, need_wh: Ints, tariff: Tariff, pool: PoolPrices) -> Floats:
    pooled = (pool.buy_micro - tariff.fee_micro).astype(np.float64)
    if bidder.retail_import_micro is not None:
        pooled += (bidder.retail_import_micro - tariff.import_micro) * pool.from_grid
    bid = np.maximum(pooled - _hold_out(need_wh, tariff), np.minimum(pooled, tariff.floor_micro))
    return np.asarray(bid, np.float64)


def _within_funds(bid: Floats, need_wh: Ints, tariff: Tariff, funds_nano: int) -> Floats:
    """Lower every bid towards the floor until the funds cover the whole order, or it is reached."""
    least_nano = need_wh @ (tariff.floor_micro + tariff.fee_micro).astype(np.float64)
    spare_nano = max(funds_nano - float(least_nano), 0)
    premium = np.maximum(bid - tariff.floor_micro, 0)
    premium_nano = float(need_wh @ premium)
    if premium_nano <= spare_nano:
        return bid
    return np.asarray(np.floor(bid - premium * (1 - spare_nano / premium_nano)), np.float64)


def _ask(
    bidder: Bidder, surplus_wh: Ints, tariff: Tariff, pool: PoolPrices, night: Bools
) -> Floats:
    pooled = pool.sell_micro.astype(np.float64)
    if bidder.retail_export_micro is not None:
        pooled += (bidder.retail_export_micro - tariff.export_micro) * pool.to_grid
    ask = np.minimum(
        pooled + _hold_out(surplus_wh, tariff), np.maximum(pooled, tariff.ceiling_micro)
    )
    return np.asarray(np.maximum(ask, _source_ask(bidder, surplus_wh, night)), np.float64)


def _source_ask(bidder: Bidder, surplus_wh: Ints, night: Bools) -> Floats | float:
    """The stated asks, weighted by source. What the night exports is taken for the wind's part."""
    solar, wind = bidder.solar_ask_micro, bidder.wind_ask_micro
    if solar is None or wind is None:
        return next((float(ask) for ask in (solar, wind) if ask is not None), -np.inf)
    wind_wh = surplus_wh[night].mean() if night.any() else 0.0
    wind_share = np.where(night, 1, np.minimum(wind_wh / np.maximum(surplus_wh, 1), 1))
    return np.asarray(solar + (wind - solar) * wind_share, np.float64)


def _hold_out(stake_wh: Ints, tariff: Tariff) -> Floats:
    slack = 1 - stake_wh / max(int(stake_wh.max()), 1)
    return np.asarray(_HOLD_OUT * slack * (tariff.ceiling_micro - tariff.floor_micro), np.float64)
