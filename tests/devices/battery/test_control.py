"""One battery alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from commonwatt.devices.battery.control import Controller, MeterFlows, take_turns
from commonwatt.devices.battery.model import Battery
from commonwatt.devices.battery.owners import split_equally, with_shares
from commonwatt.devices.battery.prices import BatteryGoal
from commonwatt.household.nowcast import Nowcast
from commonwatt.inputs.settings.battery import BatterySettings
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades

BATTERY = Battery(8000, 2500, 0.9)


def flows_of(tariff, *rows):
    net_wh = np.array(rows)
    return MeterFlows.of(tariff, np.ones(net_wh.shape, bool), net_wh)


def least_cost(net_wh, buy, sell):
    """The same problem as a linear programme, in draw, feed, import and export."""
    slots = len(net_wh)
    one, zero, total = np.eye(slots), np.zeros((slots, slots)), np.tri(slots)
    charge = np.hstack((total * BATTERY.efficiency, -total / BATTERY.efficiency, zero, zero))
    return linprog(
        np.concatenate((np.zeros(2 * slots), buy, -sell)),
        np.vstack((charge, -charge)),
        np.repeat([BATTERY.capacity_wh, 0], slots),
        np.hstack((-one, one, one, -one)),
        net_wh,
        [(0, BATTERY.power_wh)] * 2 * slots + [(0, None)] * 2 * slots,
    ).fun


@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_plan_wins_what_a_linear_programme_wins(seed, is_shared):
    rng = np.random.default_rng(seed)
    net_wh = rng.integers(-4000, 4000, 36)
    buy = rng.integers(100_000, 400_000, 36)
    sell = buy - rng.integers(10_000, 100_000, 36)
    # A private battery alone with the grid, and a shared one beside a member, face the same bill.
    tariff = Tariff(buy, sell, 0 * buy if is_shared else buy)
    flows = flows_of(tariff, 0 * net_wh, net_wh) if is_shared else flows_of(tariff, net_wh)
    controller = Controller(
        BATTERY, 0, BatteryGoal(is_shared, Rule()), flows, 0, trading=False, final=True
    )

    def cost(wh):
        return np.where(wh > 0, buy, sell) @ wh

    best_saving = cost(net_wh) - least_cost(net_wh, buy, sell)
    assert 0.998 < (cost(net_wh) - cost(net_wh + controller.load_wh)) / best_saving <= 1


def test_correcting_slot_by_slot_equals_correcting_at_once():
    rng = np.random.default_rng(1)
    tariff = Tariff.flat(24, 162_000, 50_000)
    expected, measured = rng.integers(-3000, 3000, (2, 2, 24))
    controller = Controller(
        BATTERY, 0, BatteryGoal(False, Rule()), flows_of(tariff, *expected), 500, trading=True
    )
    controller.revalue(Trades.of([(slot, 0, 1, 700, 150_000) for slot in range(12, 24)]), 24)

    stored_wh, loads = 500, []
    for slot in range(24):
        one = slice(slot, slot + 1)
        loads += [
            controller.correct(tariff, slot, flows_of(tariff.at(one), *measured[:, one]), stored_wh)
        ]
        stored_wh = BATTERY.charge_wh(stored_wh, loads[-1])[0]

    at_once = controller.correct(tariff, 0, flows_of(tariff, *measured), 500)
    assert at_once.min() < 0 < at_once.max()
    assert np.concatenate(loads).tolist() == at_once.tolist()


@pytest.mark.parametrize(("price", "fed_wh"), [(None, 300), (60_000, 300), (160_000, 1300)])
def test_private_battery_feeds_neighbours_only_for_a_trade_that_pays(price, fed_wh):
    flows = flows_of(Tariff.flat(48, 162_000, 50_000), [300] * 48, [5000] * 48)
    flows = flows.with_load(1, np.where(np.arange(48) % 8 == 4, -20_000, 0))
    controller = Controller(BATTERY, 0, BatteryGoal(False, Rule()), flows, 4000, trading=True)
    controller.revalue(Trades.of([(0, 0, 1, 1000, price)] if price else []), 24)
    now = flows_of(Tariff.flat(1, 162_000, 50_000), [300], [5000])
    assert controller.correct(flows.tariff, 0, now, 4000).tolist() == [-fed_wh]


@given(st.lists(st.integers(-9000, 9000), min_size=1), st.floats(0, 8000))
def test_following_keeps_power_and_charge(wanted_wh, stored_wh):
    load_wh = BATTERY.follow(stored_wh, np.array(wanted_wh))
    charge_wh = BATTERY.charge_wh(stored_wh, load_wh)
    assert np.abs(load_wh).max() <= BATTERY.power_wh
    assert -1e-6 <= charge_wh.min() <= charge_wh.max() <= BATTERY.capacity_wh + 1e-6
    cut_short = np.abs(load_wh) < np.minimum(np.abs(wanted_wh), BATTERY.power_wh)
    assert np.all(np.minimum(charge_wh, BATTERY.capacity_wh - charge_wh)[cut_short] < 2)


def test_nowcast_trusts_only_a_forecast_that_has_been_right():
    rng = np.random.default_rng(0)
    expected = rng.normal(0, 1000, (2, 400))
    measured = np.array([expected[0], np.full(400, 700.0)])
    foreseen = Nowcast(2).measure(expected, measured)
    assert np.abs(foreseen - measured)[:, 200:].max() < 20


def test_nowcast_invents_no_export_for_a_home_without_solar():
    expected = np.tile([[3000.0, 100.0]], 20)
    measured = np.append(expected[:, :-2], [[100.0, 100.0]], axis=1)
    assert Nowcast(1).measure(expected, measured).min() == 0


def test_nowcast_in_one_go_is_what_it_said_before_each_slot():
    expected, noise = np.random.default_rng(0).normal(0, 1000, (2, 3, 30))
    measured, live, said = expected + noise, Nowcast(3), []
    for slot in range(30):
        said.append(live.foresee(expected[:, [slot]]))
        live.measure(expected[:, [slot]], measured[:, [slot]])
    assert Nowcast(3).measure(expected, measured) == pytest.approx(np.hstack(said))


def test_the_longest_shared_battery_decides_last_and_takes_the_rest():
    sizes = [(True, 100, 8.0), (False, 200, 4.0), (True, 100, 2.0)]
    assert take_turns(sizes) == [(1, 0.5), (2, 0.5), (0, 1.0)]


@given(st.integers(-(10**20), 10**20), st.sets(st.text(), min_size=1))
def test_shares_are_equal_and_add_up(amount_nano, owners):
    shares = split_equally(amount_nano, list(owners)).values()
    assert sum(shares) == amount_nano
    assert max(shares) - min(shares) <= 1


def test_a_shared_bill_goes_to_its_owners_or_to_everyone():
    size = {"capacity_kwh": 1, "power_kw": 1}
    batteries = [
        BatterySettings(name="hall", owners=("ben", "ana"), **size),
        BatterySettings(name="barn", **size),
        BatterySettings(member="cal", **size),
    ]
    bills = {"ana": 100, "ben": 200, "cal": 300, "hall": 11, "barn": -30}
    assert with_shares(bills, batteries) == {"ana": 96, "ben": 195, "cal": 290}
