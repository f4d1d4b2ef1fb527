"""`--market equilibrium`: orders, trades and the fallback."""

import json
from itertools import combinations

import numpy as np
import pytest

from commonwatt.markets.equilibrium.game import Link
from commonwatt.markets.equilibrium.trades import match_orders
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, invalid_trades
from tests.devices.battery.communities import (
    FLAT,
    generator,
    make,
    play,
    private,
    shared,
    sunny_wh,
    write,
)

DEVICES = private("ben") + shared() + generator("cal")


def link(one, other, more=""):
    return f'[[equilibrium.links]]\nmembers = ["{one}", "{other}"]\n{more}\n'


def settings(text):
    return f"[equilibrium]\n{text}\n"


@pytest.mark.parametrize("solver", ["distributed", "central"])
def test_all_that_the_plan_shares_is_traded_and_delivered(tmp_path, solver):
    tables = DEVICES + settings(f'solver = "{solver}"')
    played = play(make(tmp_path, tables, tariff=FLAT + "fee = 0.01\n"), "equilibrium", "perfect")
    for outcome in played.outcomes:
        clearing = outcome.clearing
        assert not invalid_trades(clearing.trades, clearing.orders, outcome.period.tariff)
        assert np.array_equal(outcome.readings.net_wh, clearing.plan.net_wh)
        assert np.array_equal(outcome.bills.delivered_wh, clearing.trades.wh)
        assert clearing.trades.wh.sum() == pytest.approx(outcome.bills.shared_wh.sum(), rel=0.002)


def test_price_follows_scarcity(tmp_path):
    net_wh = np.array([[-3000, -500] * 12, [1000] * 24])
    trades = play(make(tmp_path, "", net_wh), "equilibrium", "perfect").results.trades
    assert trades.wh.tolist() == [1000, 500] * 12
    assert trades.price_micro == pytest.approx([50_000, 162_000] * 12, abs=400)


@pytest.mark.parametrize("solver", ["distributed", "central"])
def test_a_generator_runs_up_to_the_price_of_import(tmp_path, solver):
    tables = generator("ana", "self_supply = false\n") + settings(f'solver = "{solver}"')
    played = play(
        make(tmp_path, tables, np.array([[0] * 24, [5000] * 24])), "equilibrium", "perfect"
    )
    assert played.results.readings.export_wh[0] == pytest.approx(
        (0.162 - 0.09) / 0.04 * 1000, abs=3
    )


@pytest.mark.parametrize("solver", ["distributed", "central"])
def test_trades_keep_to_their_links_limits_and_prices(tmp_path, solver):
    tables = settings(f'solver = "{solver}"') + link("ana", "ben", "limit_kw = 0.25\nprice = 0.08")
    tables += link("cal", "ana") + link("cal", "dee", "price = 0.9")
    played = play(make(tmp_path, tables), "equilibrium", "perfect")
    trades = played.results.trades
    assert {(trade.seller, trade.buyer) for trade in trades} == {(0, 1), (0, 2)}
    agreed = trades.where(trades.buyer == 1)
    assert (set(agreed.price_micro.tolist()), agreed.wh.max()) == ({80_000}, 250)
    for outcome in played.outcomes:
        clearing = outcome.clearing
        assert not invalid_trades(clearing.trades, clearing.orders, outcome.period.tariff)


@pytest.mark.parametrize("solver", ["distributed", "central"])
def test_the_meters_keep_the_bounds_on_the_grid_power(tmp_path, solver):
    devices = shared(capacity_kwh=15, power_kw=4) + generator("cal").replace("0.09", "0.2")
    free = play(make(tmp_path, devices), "equilibrium", "perfect").results.readings.net_wh.sum(
        axis=0
    )
    assert free.max() > 1500
    assert free.min() < -2000
    tables = devices + settings(f'solver = "{solver}"\ngrid_min_kw = -2\ngrid_max_kw = 1.5')
    played = play(make(tmp_path, tables), "equilibrium", "perfect")
    net_wh = played.results.readings.net_wh.sum(axis=0)
    assert -2000 <= net_wh.min() <= net_wh.max() <= 1500
    assert played.market.summary()["slots_beyond_bounds"] == 0


def test_storage_is_not_emptied_for_the_end_of_a_day(tmp_path):
    net_wh = sunny_wh() // [[1], [4], [4], [4]]
    played = play(make(tmp_path, shared(capacity_kwh=30), net_wh), "equilibrium", "perfect")
    assert played.batteries.state[0, 24] > 3000


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_any_orders_give_valid_trades_that_fit_the_ledger(seed, dense):
    rng = np.random.default_rng(seed)
    tariff = Tariff.flat(5, 162_000, 50_000, 10_000)
    wh = rng.integers(-900, 900, (14, 5))
    orders = Orders(wh, rng.integers(50_000, 110_000, wh.shape) + 42_000 * (wh > 0))
    links = [
        Link(pair, rng.choice([0.02, 0.03]), rng.choice([None, None, 0.1, 0.3]))
        for pair in combinations(range(14), 2)
    ]
    trades = match_orders(orders, tariff, links * dense)
    assert not invalid_trades(trades, orders, tariff)
    assert len(trades) == wh.size if dense else 0 < len(trades) < wh.size


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("max_rounds = 3", "did not converge in 3 rounds"),
        ('solver = "central"\ngrid_max_kw = -40', "widen the grid bounds"),
    ],
)
def test_without_an_equilibrium_the_day_falls_back_to_the_pool(tmp_path, cli, text, told):
    path = write(tmp_path, generator() + settings(text))
    summaries = {}
    for market in ("pool", "equilibrium"):
        arguments = ("--market", market, "--chain", "none", "--forecast", "perfect")
        done = cli("run", path, "--out", tmp_path / market, *arguments)
        assert done.status == 0
        summaries[market] = json.loads((tmp_path / market / "summary.json").read_text())
    assert told in done.err
    assert "2024-06-01" in done.err
    assert done.err.count("warning") == 4
    assert len(summaries["equilibrium"]["equilibrium"]["pooled_periods"]) == 4
    assert summaries["equilibrium"]["members"] == summaries["pool"]["members"]


@pytest.mark.parametrize(
    ("tables", "told"),
    [
        (link("ana", "bob"), "no member is called 'bob'"),
        (link("ana", "ana"), "twice"),
        (link("ana", "ben") + link("ben", "ana"), "twice"),
        (link("ana", "ben", "limit_kw = -1"), "limit_kw"),
        (settings("grid_min_kw = 5\ngrid_max_kw = 2"), "must be below"),
        (settings('variant = "cournot"'), "variant"),
    ],
)
def test_bad_settings_are_refused(tmp_path, cli, tables, told):
    arguments = ("--out", tmp_path / "out", "--chain", "none", "--market", "equilibrium")
    done = cli("run", write(tmp_path, tables), *arguments)
    assert done.status == 2
    assert told in done.err
