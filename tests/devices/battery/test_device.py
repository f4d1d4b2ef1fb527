"""Batteries in the pipeline."""

import json
from dataclasses import replace

import numpy as np
import pytest

from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import invalid_trades
from tests.devices.battery.communities import make, play, private, shared, sunny_wh, with_net, write

MIXED = private("ana") + private("ben", 4, 1, 0.8) + private("ben", 2, 2) + shared(capacity_kwh=9)


@pytest.mark.parametrize("forecast", ["history", "perfect"])
@pytest.mark.parametrize("market", ["pool", "auction", "equilibrium", "dispatch"])
@pytest.mark.parametrize("seed", range(3))
def test_energy_is_conserved_and_no_limit_is_broken(tmp_path, seed, market, forecast):
    """With gaps, a member who joins late, and prices that go negative or close a slot."""
    rng = np.random.default_rng(seed)
    tables = MIXED + f"[settlement]\ntie_line = {seed / 100}\n"
    tables += '[[members]]\nid = "ben"\njoined = 2024-06-02\n'
    net_wh = sunny_wh(3, seed) + rng.integers(-900, 900, (4, 72))
    community = with_net(make(tmp_path, tables, net_wh), net_wh, rng.random((4, 72)) > 0.1)
    prices = rng.integers((-50_000, -80_000, 0), (400_000, 120_000, 30_000), (72, 3))
    played = play(replace(community, tariff=Tariff(*prices.T)), market, forecast)

    log, added_wh = played.batteries, np.zeros_like(played.scenario.recorded.net_wh)
    for row, battery, load_wh, charge_wh in zip(
        log.device.rows, log.device.batteries, log.load_wh, log.state, strict=True
    ):
        assert 0 < np.abs(load_wh).max() <= battery.power_wh
        assert -1e-6 <= charge_wh.min() <= charge_wh.max() <= battery.capacity_wh + 1e-6
        gained_wh = (
            load_wh.clip(min=0) * battery.efficiency + load_wh.clip(max=0) / battery.efficiency
        )
        assert np.diff(charge_wh, prepend=0) == pytest.approx([0, *gained_wh], abs=1e-6)
        added_wh[row] += load_wh
    assert np.array_equal(
        played.results.readings.net_wh, played.scenario.recorded.net_wh + added_wh
    )
    for outcome in played.outcomes:
        clearing = outcome.clearing
        assert not invalid_trades(clearing.trades, clearing.orders, outcome.period.tariff)


@pytest.mark.parametrize("market", ["auction", "equilibrium", "dispatch"])
@pytest.mark.parametrize("changed_from", [40, 47, 48])
def test_later_data_changes_no_earlier_order_or_action(tmp_path, market, changed_from):
    """Slot 47 lies between the third day's gate and its start."""
    community = make(tmp_path, MIXED)
    other_wh = sunny_wh()
    other_wh[:, changed_from:] = np.random.default_rng(0).integers(
        -5000, 0, other_wh[:, changed_from:].shape
    )
    first, second = play(community, market), play(with_net(community, other_wh), market)

    for one, other in zip(first.outcomes, second.outcomes, strict=True):
        if one.period.measured <= changed_from:
            assert np.array_equal(one.clearing.orders.wh, other.clearing.orders.wh)
            assert np.array_equal(
                one.clearing.orders.limit_micro, other.clearing.orders.limit_micro
            )
            assert np.array_equal(one.clearing.plan.net_wh, other.clearing.plan.net_wh)
    differs = (first.batteries.load_wh != second.batteries.load_wh).any(axis=0)
    assert changed_from < np.flatnonzero(differs)[0] <= changed_from + 3


def test_the_charge_assumed_at_a_gate_ignores_what_happens_after_it(tmp_path):
    community = make(tmp_path, shared(capacity_kwh=40, power_kw=5))
    other_wh = sunny_wh()
    other_wh[0, 46] = -9000
    played = play(with_net(community, other_wh), "auction")
    before, after = (outcome.clearing.plan.notes for outcome in played.outcomes[1:3])
    assert played.batteries.load_wh[0, 47] > 0 >= before["battery_wh"][0, -1]
    assert after["battery_start_wh"][0] <= played.batteries.state[0, 47]


@pytest.mark.parametrize("market", ["pool", "auction"])
def test_the_plan_that_is_checked_is_the_one_delivered_under_perfect_forecasts(tmp_path, market):
    for outcome in play(make(tmp_path, MIXED), market, "perfect").outcomes:
        assert np.array_equal(outcome.clearing.plan.net_wh, outcome.readings.net_wh)


def test_later_prices_change_no_earlier_action(tmp_path):
    community = make(tmp_path, MIXED)
    dear = community.tariff.import_micro + 900_000 * (np.arange(96) >= 48)
    other = replace(community, tariff=replace(community.tariff, import_micro=dear))
    first, second = (play(one, "auction").batteries.load_wh for one in (community, other))
    assert np.array_equal(first[:, :48], second[:, :48])


def test_charge_is_carried_past_midnight(tmp_path):
    net_wh = sunny_wh()
    net_wh[1:] //= 4
    log = play(make(tmp_path, shared(capacity_kwh=40, power_kw=6), net_wh)).batteries
    assert log.state[0, 48] > 3000
    assert np.all(log.load_wh[0, 48:53] < 0)


@pytest.mark.parametrize("market", ["pool", "auction", "equilibrium"])
def test_a_private_battery_earns_for_an_owner_without_solar(tmp_path, market):
    net_wh = sunny_wh(days=7)
    without = play(make(tmp_path, "", net_wh))
    played = play(make(tmp_path, private("ben"), net_wh), market)
    assert played.bill_nano("ben") < without.bill_nano("ben") - 10**9
    assert played.bill_nano() < without.bill_nano()


def test_a_shared_battery_serves_the_community_at_its_own_cost(tmp_path):
    without, played = play(make(tmp_path)), play(make(tmp_path, shared()))
    assert played.bill_nano("hall") > 0
    assert played.bill_nano() < without.bill_nano() - 10**9


def test_many_small_batteries_act_as_one_large_one(tmp_path):
    one = play(make(tmp_path, shared(capacity_kwh=12, power_kw=6)))
    six = "".join(shared(f"b{at}", capacity_kwh=2, power_kw=1) for at in range(6))
    assert play(make(tmp_path, six)).bill_nano() == pytest.approx(one.bill_nano(), rel=0.005)


def test_a_battery_buys_cheap_hours_for_dear_ones(tmp_path):
    community = make(tmp_path, private("ana"), np.full((1, 72), 1000))
    dear = np.arange(72) % 24 >= 18
    tariff = replace(community.tariff, import_micro=np.where(dear, 400_000, 100_000))
    load_wh = play(replace(community, tariff=tariff)).batteries.load_wh[0]
    assert load_wh[~dear].min() >= 0
    assert load_wh[42:48].sum() == pytest.approx(-5700, abs=5)


def test_run_splits_a_shared_battery_among_its_owners(tmp_path, cli):
    path = write(tmp_path, private(capacity_kwh=0) + shared("<hall>", 'owners = ["ana", "dee"]\n'))
    assert cli("run", path, "--out", tmp_path / "out", "--chain", "none").status == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    empty, hall = summary["batteries"]
    assert empty == {"member": "ben", "drawn_wh": 0, "fed_wh": 0, "final_charge_wh": 0}
    account = summary["members"]["<hall>"]
    assert (hall["drawn_wh"], hall["fed_wh"]) == (account["import_wh"], account["export_wh"])
    assert list(hall["owners"]) == ["ana", "dee"]
    assert sum(hall["owners"].values()) == hall["bill_nano"] == account["bill_nano"] != 0
    page = (tmp_path / "out/report.html").read_text()
    assert "Share of the bill" in page
    assert "<hall>" not in page


@pytest.mark.parametrize(
    ("tables", "told"),
    [
        (private("bob"), "no member is called 'bob'"),
        (shared(owners='owners = ["bob"]\n'), "no member is called 'bob'"),
        (shared(owners='owners = ["ana", "ana"]\n'), "twice"),
        (shared(owners="owners = []\n"), "owners"),
        (shared() + private("hall"), "'hall' is a shared battery"),
        (shared("ana"), "is taken"),
        (private() + 'name = "hall"\n', "either member"),
        (private() + 'owners = ["ana"]\n', "only a shared battery"),
        (private(efficiency=95), "efficiency"),
        (private(capacity_kwh=-1), "capacity_kwh"),
        (private(power_kw="nan"), "power_kw"),
    ],
)
def test_bad_batteries_are_refused(tmp_path, cli, tables, told):
    done = cli("run", write(tmp_path, tables), "--out", tmp_path / "out", "--chain", "none")
    assert done.status == 2
    assert "community.toml" in done.err
    assert told in done.err
    assert not (tmp_path / "out").exists()
