"""Unit prices, against exact fractions and against the open books' rule."""

import math
from fractions import Fraction

import numpy as np
import pytest

from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import NOT_FIXED, Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.unit_prices import billed_wh, settle_at, totals_of, unit_prices
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH
from tests.model.plain_rule import is_open, pool_price

SLOTS = 300


def case(seed, most_wh, most_micro):
    """With closed slots, empty sides, premiums, and prices that are fixed or below zero."""
    rng = np.random.default_rng(seed)
    prices = rng.integers(-most_micro, most_micro, (4, SLOTS), endpoint=True)
    prices[3, rng.random(SLOTS) < 0.5] = NOT_FIXED
    energy = rng.integers(0, most_wh, (2, 4, SLOTS), endpoint=True) * (
        rng.random((2, 4, SLOTS)) < 0.5
    )
    return Tariff(*prices), Readings(*energy, np.ones((4, SLOTS), bool))


@pytest.mark.parametrize("biller", ["community", "retailer"])
@pytest.mark.parametrize("extent", [(3000, 400_000), (MAX_WH, MAX_PRICE_MICRO)])
def test_each_price_is_the_pots_mean_rounded_for_the_community(biller, extent):
    rule, (tariff, readings) = Rule(37, grid_billed_by=biller), case(1, *extent)
    totals_wh = totals_of(rule, readings)
    prices = unit_prices(rule, tariff, totals_wh)
    for slot, (buy, sell, fee, fixed) in enumerate(
        np.array(list(vars(tariff).values())).T.tolist()
    ):
        stated = (buy, sell, fee, None if fixed == NOT_FIXED else fixed)
        demand, supply = totals_wh[:, slot].tolist()
        matched, price = min(demand, supply) * is_open(*stated), pool_price(rule, *stated)
        buy, sell = (buy, sell) if biller == "community" else (0, 0)
        bought, sold = Fraction(matched, demand or 1), Fraction(matched, supply or 1)
        assert prices.nano[:, slot].tolist() == [
            math.ceil(bought * (price + fee) + (1 - bought) * buy),
            -math.floor(sold * price + (1 - sold) * sell),
        ]
    assert abs(prices.nano).sum() <= prices.bound_nano

    private, public = (
        settle_at(rule, tariff, readings, totals_wh),
        settle(rule, tariff, readings, Trades.of()),
    )
    own_wh = billed_wh(rule, readings).sum(axis=1)
    for name in ("charge_nano", "bill_nano"):
        more_nano = getattr(private, name) - getattr(public, name)
        assert ((more_nano >= 0) & (more_nano <= own_wh)).all()
    for name in ("grid_nano", "shared_wh", "shared_in_uwh", "shared_out_uwh"):
        assert (getattr(private, name) == getattr(public, name)).all()


def test_under_the_operators_key_nothing_is_rounded():
    rule, (tariff, metered) = (
        Rule(grid_billed_by="retailer", key="operator"),
        case(2, 3000, 400_000),
    )
    parts = (metered.import_wh // 3, metered.export_wh // 2, metered.present)
    readings = Readings(metered.import_wh, metered.export_wh, metered.present, *parts)
    assert totals_of(rule, readings) is None
    linear = (billed_wh(rule, readings) * unit_prices(rule, tariff, None).nano).sum(axis=1)
    assert (linear == settle(rule, tariff, readings, Trades.of()).charge_nano).all()
