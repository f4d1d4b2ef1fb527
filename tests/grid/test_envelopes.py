"""Operating envelopes in a run, which has only the past to go by."""

import json
from dataclasses import fields

import numpy as np
import pytest

from commonwatt.grid.envelopes import Allocator
from commonwatt.grid.feeder import open_feeder
from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.household.envelope import Request
from commonwatt.inputs.load import load_community
from commonwatt.model.envelope import Requests
from commonwatt.model.units import MAX_WH
from scripts.cases.bounds import judge_street
from tests.devices.battery.communities import private
from tests.grid.nets import generator, run, street

BATTERY = private("ben", capacity_kwh=60, power_kw=15)


@pytest.fixture(autouse=True)
def no_contests(monkeypatch):
    """They are slow, and tested elsewhere. Envelopes replace their caps."""
    monkeypatch.setattr("commonwatt.simulation.feeder.relief_task", lambda *plan: None)


def cloudy_kw(seed=0, days=4):
    """Ana's and Dee's roofs are too much for the first line, which carries 20 kW."""
    rng, hour = np.random.default_rng(seed), np.arange(24 * days) % 24
    sun = np.maximum(1 - ((hour - 12) / 6) ** 2, 0) * rng.uniform(0.75, 1, len(hour))
    return rng.uniform(0.5, 3, (4, len(hour))) - np.outer((24, 0, 0, 12), sun)


def net_wh(outcomes):
    return np.hstack([outcome.readings.net_wh for outcome in outcomes])


def played(folder, settings="", net_kw=None, market="pool"):
    path = street(folder, cloudy_kw() if net_kw is None else net_kw, settings)
    return run(path, market, "history")


def feeder_in(folder):
    community = load_community(folder / "community.toml")
    return open_feeder(community.settings.grid, community.path, community.members)


@pytest.mark.parametrize("limit", ["", "max_voltage_pu = 1.004\n"])
def test_no_slot_breaks_a_limit_and_exporters_lose_alike(tmp_path, limit):
    outcomes, summary = played(tmp_path, limit)
    grid, export_kwh = summary["grid"], np.maximum(-cloudy_kw(), 0).sum(axis=1)
    assert grid["violation_slots"] == 0
    ana, dee = (grid["curtailed_wh_by_member"][name] / 1000 for name in ("ana", "dee"))
    assert 0.05 < ana / export_kwh[0] == pytest.approx(dee / export_kwh[3], abs=0.03, rel=0.15)
    feeder, metered_wh = feeder_in(tmp_path), net_wh(outcomes)
    for slot in np.argsort(metered_wh.sum(axis=0))[:3]:
        assert feeder.confirm(PowerFlow(feeder.network).metered_va(metered_wh[:, slot], 0, 3600))


@pytest.mark.parametrize("market", ["pool", "auction"])
def test_a_private_battery_waits_for_the_excess_and_its_bill_does_not_rise(tmp_path, market):
    net_kw = cloudy_kw(days=6)
    (caps, alone), (first, summary) = (
        played(tmp_path / mode, f'envelopes = "{mode}"\n{BATTERY}', net_kw, market)
        for mode in ("caps", "batteries-first")
    )
    assert alone["grid"]["violation_slots"] == summary["grid"]["violation_slots"] == 0
    assert summary["grid"]["curtailed_wh"] < 0.8 * alone["grid"]["curtailed_wh"]
    before, after = (sum(int(one.bills.bill_nano[1].sum()) for one in it) for it in (caps, first))
    assert after <= before


def test_only_a_shared_battery_takes_an_excess_that_costs_more_than_the_night(tmp_path):
    def outcome(name, mode, battery):
        path = street(tmp_path / name, cloudy_kw(), f'envelopes = "{mode}"\n{battery}')
        cheap = 'import = [{ price = 0.06, from = "01:00", to = "05:00" }, { price = 0.3 }]'
        text = path.read_text().replace("import = 0.162", cheap)
        path.write_text(text.replace("ben = ", "hall = 2, ben = ") if "hall" in battery else text)
        outcomes, summary = run(path, "pool", "history")
        return summary["grid"]["curtailed_wh"], sum(
            one.bills.bill_nano[1].sum() for one in outcomes
        )

    cut_wh, bill_nano = outcome("caps", "caps", BATTERY)
    assert outcome("private", "batteries-first", BATTERY) == (cut_wh, bill_nano)
    shared = BATTERY.replace('member = "ben"', 'name = "hall"')
    assert outcome("shared", "batteries-first", shared)[0] < 0.6 * cut_wh


def test_a_battery_that_would_charge_in_a_cheap_hour_stays_within_the_line(tmp_path):
    def summary(mode):
        settings = f'envelopes = "{mode}"\n' + private("ben", capacity_kwh=90, power_kw=40)
        path = street(tmp_path / mode, np.tile([[1], [5], [1], [1]], 72), settings)
        cheap = 'import = [{ price = 0.06, from = "02:00", to = "04:00" }, { price = 0.3 }]'
        path.write_text(path.read_text().replace("import = 0.162", cheap))
        return run(path, "pool", "history")[1]

    capped = summary("caps")
    assert summary("off")["grid"]["violation_slots"] > capped["grid"]["violation_slots"] == 0
    assert capped["batteries"][0]["drawn_wh"] > 30_000


def test_rooms_wait_for_room_on_the_line_and_stay_in_their_band(tmp_path):
    def summary(mode):
        rooms = (
            '[[thermostats]]\nmember = "ben"\nmode = "heat"\npower_kw = 30\nmass_kwh_per_c = 60\n'
        )
        settings = f'envelopes = "{mode}"\n{rooms}[thermal]\nweather = "weather.csv"\n'
        path = street(tmp_path / mode, np.full((4, 48), 1), settings)
        hours = (f"2025-06-0{day}T{hour:02d}:00Z,-10" for day in range(1, 5) for hour in range(24))
        path.with_name("weather.csv").write_text("\n".join(["time,temperature_c", *hours]))
        cheap = 'import = [{ price = 0.06, from = "02:00", to = "03:00" }, { price = 0.3 }]'
        path.write_text(path.read_text().replace("import = 0.162", cheap))
        return run(path, "pool", "history")[1]

    capped = summary("caps")
    assert summary("off")["grid"]["violation_slots"] > capped["grid"]["violation_slots"] == 0
    assert capped["thermostats"]["rooms"][0]["too_cold_minutes"] == 0


def test_later_data_changes_no_earlier_set_point_or_cap(tmp_path, monkeypatch):
    def actions(name, net_kw):
        grant, caps_wh = Allocator.grant, []

        def recorded(self, asked, enough_wh):
            granted = grant(self, asked)
            stop = np.append(granted.overrules[:-1], True).argmax() + 1
            caps_wh.append(granted.export_cap_wh[:, :stop])
            return granted

        with monkeypatch.context() as patched:
            patched.setattr(Allocator, "grant", recorded)
            outcomes, _ = played(tmp_path / name, BATTERY + generator("cal", 3, 0.04), net_kw)
        loads_wh = net_wh(outcomes)[1:3] - np.rint(net_kw[1:3] * 1000)
        return np.vstack((np.hstack(caps_wh), loads_wh)), net_wh(outcomes)

    changed_kw = cloudy_kw(days=3)
    changed_kw[:, 60:] = 1.3 * cloudy_kw(seed=1, days=3)[:, 60:]
    (before, metered_wh), (after, _) = actions("a", cloudy_kw(days=3)), actions("b", changed_kw)
    assert (before != after).any(axis=0).argmax() == 61
    # Nor does the run's shortcut past the caps that do not bind change anything.
    outcomes, _ = played(tmp_path / "c", BATTERY + generator("cal", 3, 0.04), cloudy_kw(days=3))
    assert net_wh(outcomes).tolist() == metered_wh.tolist()


def test_a_feeder_with_room_to_spare_is_left_alone(tmp_path):
    (free, _), (held, summary) = (
        played(tmp_path / mode, f'envelopes = "{mode}"\n{private()}', cloudy_kw() / 5)
        for mode in ("off", "batteries-first")
    )
    assert net_wh(held).tolist() == net_wh(free).tolist()
    assert summary["envelopes"]["members"] == {}


def test_standing_caps_hold_with_no_load_at_all(tmp_path):
    street(tmp_path, cloudy_kw(days=1))
    feeder = feeder_in(tmp_path)
    flow, clear_wh = PowerFlow(feeder.network), (cloudy_kw(days=1) * 1000).astype(int)
    allocator = Allocator(flow, 3600, (-np.inf, np.inf))
    caps_wh = allocator.standing_caps_wh(clear_wh, clear_wh.min(axis=1) < 0)
    assert feeder.confirm(flow.metered_va(-caps_wh, 0, 3600))
    assert not feeder.confirm(flow.metered_va(-1.01 * caps_wh, 0, 3600))
    said = Request(has_inverter=True, last_wh=-500, clear_wh=clear_wh[0].tolist())
    assert said.in_silence(int(caps_wh[0])).least_wh == -caps_wh[0]
    assert said.in_silence(MAX_WH).least_wh < clear_wh.min()


@pytest.mark.parametrize("past_days", [4, 0])
def test_the_grid_bounds_are_passed_only_where_no_device_could_keep_them(tmp_path, past_days):
    free, held = (
        judge_street(tmp_path, (-4, 2), past_days, 2, minutes=30, has_envelopes=has_envelopes)
        for has_envelopes in (False, True)
    )
    assert free.flowed.avoidable.sum() > 5
    assert not held.flowed.avoidable.any()
    assert not (held.metered.avoidable & held.is_complete).any()


def test_rooms_get_no_power_that_an_inverter_has_to_cut():
    """Up to 1 kWh may leave and none come in. The home's load is unsure, so the roof is cut."""
    said = Request(last_wh=-5000, rise_wh=1000, has_inverter=True), Request(rated_wh=4000)
    columns = (np.array([getattr(one, key.name) for one in said]) for key in fields(Requests))
    allocator = Allocator(PowerFlow(Network.copper_plate(2)), 3600, (-1000, 0))
    granted = allocator.grant(Requests(*(column.T[..., None] for column in columns)))
    assert 990 < granted.spare.item() * 4000 <= granted.export_cap_wh[0, 0] <= 1000


def test_the_report_says_whose_export_was_cut(tmp_path, cli):
    path = street(tmp_path, cloudy_kw(days=1), BATTERY)
    assert cli("run", path, "--out", tmp_path / "out", "--chain", "none").status == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    cut_wh = {name: one["curtailed_wh"] for name, one in summary["envelopes"]["members"].items()}
    assert cut_wh == summary["grid"]["curtailed_wh_by_member"] != {}
    assert "Cut by export caps" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
