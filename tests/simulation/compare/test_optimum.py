"""The optimum is a lower bound, and a tight one."""

from itertools import product

import numpy as np
import pytest

from commonwatt.devices.battery.model import Battery
from commonwatt.devices.generator.model import Generator
from commonwatt.markets import optimum as central
from commonwatt.markets.optimum import BatteryBounds, Devices, optimum
from commonwatt.model.dispatch import CostCurve
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.simulation.compare.optimum import optimum_notes, optimum_of
from commonwatt.simulation.scenario import Options, make_scenario
from tests.devices.battery.communities import FLAT, generator, make, play, private, shared

KWH = 1000


def least_by_trial(rule, tariff, recorded):
    """Every schedule in whole kWh of a lossless battery at meter 0 and a generator at meter 1."""
    battery, costs = Battery(2 * KWH, KWH, 1), []
    for stored, made in product(product((-KWH, 0, KWH), repeat=4), product((0, KWH), repeat=4)):
        load_wh = np.array([stored, np.negative(made), [0] * 4]) * recorded.present
        if np.array_equal(battery.follow(0, load_wh[0]), stored):
            bills = settle(rule, tariff, recorded.with_load(load_wh), Trades.of())
            costs.append(int(bills.bill_nano.sum()) - 120_000 * int(load_wh[1].sum()))
    return min(costs)


@pytest.mark.parametrize("seed", range(12))
def test_no_schedule_beats_it_under_the_rule_itself(seed):
    """Where the costs are linear and convex, the best schedule in whole kWh meets it."""
    rng, awkward = np.random.default_rng(seed), seed % 2
    buy = rng.integers(-50_000, 300_000, 4)
    tariff = Tariff(
        buy, buy - rng.integers(-60_000 * awkward, 150_000, 4), rng.choice([0, 40_000], 4)
    )
    net_wh, both_wh = KWH * rng.integers(-2, 3, (3, 4)), KWH * rng.integers(0, 1 + awkward, (3, 4))
    present = rng.random((3, 4)) > 0.15
    recorded = Readings(net_wh.clip(0) + both_wh, (-net_wh).clip(0) + both_wh, present).only(
        present
    )
    rule = Rule(tie_line_micro=20_000 * awkward, exponent=1 + awkward)

    devices = Devices(
        [BatteryBounds(0, 2 * KWH, KWH, 1)], [Generator(1, KWH, 0, CostCurve(0, 120_000, 0))]
    )
    excess_nano = (
        least_by_trial(rule, tariff, recorded) - optimum(rule, tariff, recorded, devices).cost_nano
    )
    assert excess_nano >= 0
    assert awkward or excess_nano < 1000


@pytest.mark.parametrize("fee", ["", "fee = 0.02\n"])
def test_its_own_schedule_costs_what_it_says(tmp_path, fee):
    tables = private("ben") + private("dee") + shared(power_kw=1) + generator()
    community = make(tmp_path, tables + "[settlement]\ntie_line = 0.002\n", tariff=FLAT + fee)
    best = optimum_of(make_scenario(community, Options()))
    bills = settle(community.settings.settlement.rule, community.tariff, best.readings, Trades.of())
    assert bills.bill_nano.sum() + best.running_cost_nano == pytest.approx(best.cost_nano, rel=1e-3)


def test_a_shared_battery_with_perfect_forecasts_reaches_it(tmp_path):
    community = make(tmp_path, shared())
    best_nano = optimum_of(make_scenario(community, Options())).cost_nano
    assert best_nano <= play(community, "pool", "perfect").bill_nano() < 1.001 * best_nano


def test_in_stretches_it_stays_a_bound_and_says_so(tmp_path, monkeypatch):
    scenario = make_scenario(make(tmp_path, shared()), Options())
    whole = optimum_of(scenario)
    monkeypatch.setattr(central, "MOST_VARIABLES", 170)
    cut = optimum_of(scenario)
    assert (whole.stretches, cut.stretches) == (1, 3)
    assert whole.cost_nano - 2 * 6000 * 112_000 < cut.cost_nano <= whole.cost_nano
    assert not optimum_notes(scenario, whole)
    assert "3 stretches" in optimum_notes(scenario, cut)[0]


def test_without_devices_it_is_the_pool_less_the_rounding(tmp_path):
    community = make(tmp_path)
    best_nano = optimum_of(make_scenario(community, Options())).cost_nano
    for market in ("pool", "auction", "equilibrium"):
        assert 0 <= play(community, market).bill_nano() - best_nano < 2000
