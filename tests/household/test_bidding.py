import numpy as np
import pytest

from commonwatt.household.bidding import Bidder, make_order
from commonwatt.household.forecast import forecast_wh, likely_wh
from commonwatt.household.pool_prices import PoolPriceHistory, PoolPrices
from commonwatt.model.tariff import Tariff

TARIFF = Tariff.flat(4, 160_000, 50_000, 10_000)
POOL = PoolPrices(np.full(4, 140_000), np.full(4, 70_000), np.full(4, 0.5), np.full(4, 0.5))
NIGHT = np.array([True, False, False, False])
PLAIN = Bidder(capacity_wh=5000)


def order(net_wh, bidder=PLAIN, tariff=TARIFF, **options):
    wh, limit = make_order(bidder, np.array(net_wh), tariff, POOL, NIGHT, **options)
    return wh.tolist(), limit.tolist()


def test_limits_start_from_the_pool_and_follow_need():
    assert order([1000, 500, -800, -200]) == (
        [1000, 500, -800, -200],
        [130_000, 125_000, 70_000, 77_500],
    )


def test_no_order_in_a_closed_slot_or_beyond_the_meter():
    tariff = Tariff(np.array([55_000, 160_000] * 2), TARIFF.export_micro, TARIFF.fee_micro)
    assert order([9000, 9000, -9000, -9000], tariff=tariff)[0] == [0, 5000, 0, -5000]


@pytest.mark.parametrize("funds_nano", [300_000_000, 400_000_000, 500_000_000])
def test_an_order_costs_no_more_than_the_funds(funds_nano):
    wh, limit = order([1000] * 4, funds_nano=funds_nano)
    assert funds_nano - 4000 <= np.dot(wh, np.add(limit, 10_000)) <= funds_nano


def test_ample_funds_change_nothing_and_none_leave_the_floor():
    assert order([1000] * 4, funds_nano=10**12) == order([1000] * 4)
    assert order([1000] * 4, funds_nano=-5) == ([1000] * 4, [50_000] * 4)


def test_asks_are_weighted_by_source():
    both = Bidder(5000, solar_ask_micro=120_000, wind_ask_micro=90_000)
    assert order([-300, -300, -900, -3000], both)[1] == [90_000, 90_000, 110_000, 117_000]
    assert order([-300] * 4, Bidder(5000, wind_ask_micro=95_000))[1] == [95_000] * 4
    assert order([-300] * 4, Bidder(5000, solar_ask_micro=150_001))[0] == [0] * 4


def test_a_members_own_retail_tariff_moves_its_limits():
    own = Bidder(5000, retail_import_micro=180_000, retail_export_micro=30_000)
    assert order([500, 500, -500, -500], own)[1] == [140_000, 140_000, 60_000, 60_000]


def test_the_pool_is_expected_at_the_same_place_in_a_new_band():
    memory = PoolPriceHistory(slots=8, slots_per_day=4, seller_share=50)
    unknown = memory.expect(0, slice(0, 4), TARIFF)
    assert (unknown.buy_micro[0], unknown.sell_micro[0]) == (160_000, 50_000)
    memory.remember(slice(0, 4), TARIFF, np.full(4, 135_000), np.full(4, 100_000))
    expected = memory.expect(4, slice(4, 8), Tariff.flat(4, 200_000, 0))
    assert (expected.buy_micro[0], expected.sell_micro[0]) == (150_000, 100_000)
    assert (expected.from_grid[0], expected.to_grid[0]) == (0.5, 0)


def test_a_forecast_repeats_the_usual_day_and_passes_over_gaps():
    day = np.arange(24) * 10 - 100
    past = np.tile(day, (2, 3))
    seen = np.ones(past.shape, bool)
    past[0, 50:60], seen[0, 50:60] = 0, False
    past[1] = 9999
    forecast = forecast_wh(past[:, :-1], seen[:, :-1], np.arange(72, 120), 24)
    assert forecast[0].tolist() == [*day, *day]


def test_a_departure_from_the_usual_fades():
    past = np.full((1, 192), 100)
    past[0, -1] = 600
    forecast = forecast_wh(past, past > 0, np.arange(192, 240), 96)[0]
    assert forecast[0] == 600
    assert (np.diff(forecast) <= 0).all()
    assert forecast[-1] == 100


def test_with_no_past_nothing_is_expected():
    assert not forecast_wh(np.zeros((1, 0), int), np.zeros((1, 0), bool), np.arange(4), 4).any()


def test_an_order_counts_on_what_nine_of_fourteen_days_reached():
    days_wh = np.random.default_rng(0).permutation(np.arange(100, 1500, 100))
    past_wh = np.array([[9999, *days_wh], [-9999, *-days_wh], [0, *days_wh - 750], [500] * 15])
    seen = np.ones(past_wh.shape, bool)
    seen[3] = False
    assert likely_wh(past_wh, seen, np.array([15, 17]), 1).tolist() == [
        [600] * 2,
        [-600] * 2,
        [0] * 2,
        [0] * 2,
    ]
