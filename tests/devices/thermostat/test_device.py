"""Thermostats in the pipeline."""

import json
from dataclasses import replace

import numpy as np
import pytest

from commonwatt.devices.thermostat.linear import linear_rooms
from commonwatt.devices.thermostat.stages import rooms_of
from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.readings import Readings
from commonwatt.reports.page import render_page
from commonwatt.reports.parts import sections_on
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from scripts.cases.thermostat_town import Town, run_town
from tests.devices.thermostat.made_up import HEATERS, community, run, winter, write_weather


def test_fifty_thermostats_cut_the_swing_by_sixty_percent_within_their_bands():
    played = run_town(Town())
    assert played.swing_cut >= 0.6
    assert abs(played.record.room_c - 25).max() <= 1 + 1e-9
    assert played.record.room_c[:, -1] == pytest.approx(25, abs=0.01)


@pytest.mark.parametrize(
    ("minutes", "period_slots", "objective", "forecast"),
    [
        (1, None, "community", "history"),
        (2, 1, "own-bill", "history"),
        (5, 1, "community", "perfect"),
        (8, 7, "grid-tariff", "history"),
        (18, 1, "own-bill", "perfect"),
        (60, None, "setpoint", "history"),
    ],
)
def test_energy_is_conserved_and_limits_hold(tmp_path, minutes, period_slots, objective, forecast):
    made = community(tmp_path, minutes, hours=6, thermal={"objective": objective})
    ran = run(made, forecast=forecast, period_slots=period_slots)
    record, units = ran.record, ran.record.device.settings

    by_minute_wh = np.repeat(abs(record.power_w), 5, axis=1)[:, : 6 * 60] / 60
    drawn_wh = by_minute_wh.reshape(len(units), -1, minutes).sum(axis=2)
    added_wh = ran.net_wh - made.readings.net_wh
    assert (added_wh == [record.load_wh[:2].sum(axis=0), 0 * added_wh[1], record.load_wh[2]]).all()
    assert abs((record.load_wh - drawn_wh).cumsum(axis=1)).max() < 1

    for unit, power_w, room_c in zip(units, record.power_w, record.room_c, strict=True):
        assert abs(power_w).max() <= unit.power_kw * 1000
        assert unit.mode == "both" or power_w.min() >= 0
        assert abs(room_c - unit.setpoint_c).max() <= unit.band_c + 1e-9
        # What was pumped in was either lost through the walls or is still there.
        edges_c = np.append(unit.setpoint_c, room_c)
        outdoor_c = np.interp(np.arange(len(room_c)) / 12, np.arange(7), winter(6).round(2))
        lost_kwh = unit.loss_kw_per_c * ((edges_c[1:] + edges_c[:-1]) / 2 - outdoor_c) / 12
        kept_kwh = unit.mass_kwh_per_c * np.diff(edges_c)
        assert unit.cop * power_w / 12_000 == pytest.approx(lost_kwh + kept_kwh, abs=1e-4)


@pytest.mark.parametrize(("minutes", "period_slots"), [(30, None), (48, 1)])
def test_later_data_changes_no_earlier_order_or_action(tmp_path, minutes, period_slots):
    made = community(tmp_path, minutes, hours=52, thermal={"objective": "own-bill"})
    before = run(made, "auction", period_slots=period_slots)

    # From the gate of a period on, the meters and the weather differ, and so do later tariffs.
    last = next(
        each.period for each in before.outcomes if each.period.measured * minutes >= 46 * 60
    )
    cut = last.measured
    import_wh, import_micro = made.readings.import_wh.copy(), made.tariff.import_micro.copy()
    import_wh[:, cut:] += 700
    import_micro[last.span.stop :] *= 3
    write_weather(tmp_path, winter(52) - 6 * (np.arange(53) > np.ceil((cut + 1) * minutes / 60)))
    changed = replace(
        made,
        readings=replace(made.readings, import_wh=import_wh),
        tariff=replace(made.tariff, import_micro=import_micro),
    )
    after = run(changed, "auction", period_slots=period_slots)

    for part in ("wh", "limit_micro"):
        old, new = (
            ran.joined(lambda each, part=part: getattr(each.clearing.orders, part))
            for ran in (before, after)
        )
        assert old[:, last.span].any()
        assert (old == new)[:, : last.span.stop].all()
    same = (before.record.load_wh == after.record.load_wh).all(axis=0)
    assert same[: cut + 1].all()
    assert not same.all()


def test_with_perfect_forecasts_the_plan_is_what_is_delivered(tmp_path):
    ran = run(community(tmp_path, hours=24), forecast="perfect")
    planned_wh = ran.joined(lambda outcome: outcome.clearing.plan.net_wh)
    assert abs(planned_wh - ran.net_wh).sum() < 0.1 * ran.record.load_wh.sum()


def test_each_objective_beats_holding_the_set_point_by_its_own_measure(tmp_path):
    community_, own, tariff, held = (
        run(community(tmp_path, hours=24, thermal={"objective": objective}), forecast="perfect")
        for objective in ("community", "own-bill", "grid-tariff", "setpoint")
    )
    assert community_.bill_nano.sum() < min(ran.bill_nano.sum() for ran in (own, tariff, held))
    assert (own.bill_nano < held.bill_nano)[[0, 2]].all()
    alone = [
        ran.joined(lambda outcome: outcome.bills.grid_only_nano).sum()
        for ran in (tariff, community_, held)
    ]
    assert alone[0] < min(alone[1:])


def test_heat_is_bought_hours_before_the_price_rises(tmp_path):
    heavy = [{"member": "ana", "mode": "heat", "power_kw": 3, "mass_kwh_per_c": 10}]
    made = community(tmp_path, hours=24, thermostats=heavy, settlement={})
    made.tariff.import_micro[17 * 4 : 20 * 4] = 600_000
    made.tariff.export_micro[:] = made.tariff.import_micro
    record = run(made, forecast="perfect").record
    assert record.room_c[0, 17 * 12 - 1] > 20.9  # a degree above its lower edge lasts three hours
    assert (
        record.load_wh[0, 17 * 4 : 20 * 4].sum() < 0.02 * record.hold_wh[0, 17 * 4 : 20 * 4].sum()
    )


def test_a_room_stays_warm_through_missing_readings_and_they_stay_missing(tmp_path):
    made = community(tmp_path, hours=12)
    present = made.readings.present.copy()
    present[2, 10:30] = False
    ran = run(replace(made, readings=made.readings.only(present)))
    assert (ran.joined(lambda outcome: outcome.readings.present) == present).all()
    assert not ran.net_wh[2, 10:30].any()
    cal = ran.record.rooms[2]
    assert cal.unmetered_wh == ran.record.load_wh[2, 10:30].sum() > 0
    assert cal.too_cold_minutes == 0


def test_a_household_holds_its_set_point_and_orders_nothing_until_it_joins(tmp_path):
    ran = run(community(tmp_path, minutes=60, members=[{"id": "cal", "joined": "2025-01-07"}]))
    strayed_c = abs(ran.record.room_c[2] - 21)
    assert strayed_c[:288].max() < 0.001 < 0.5 < strayed_c[288:].max()
    assert not ran.outcomes[0].clearing.plan.device_wh["thermostats"][2].any()


def test_a_device_that_is_too_weak_is_named(tmp_path, caplog):
    weak = [*HEATERS, {"member": "ben", "mode": "heat", "power_kw": 0.3}]
    rooms = run(community(tmp_path, hours=6, thermostats=weak)).simulation.summary()["thermostats"][
        "rooms"
    ]
    assert [room["member"] for room in rooms if room["too_cold_minutes"]] == ["ben"]
    assert "a room of 'ben' left its comfort band" in caplog.text


def test_the_linear_model_follows_a_simulated_run(tmp_path):
    made = community(tmp_path, minutes=5, hours=6)
    record = run(made, forecast="perfect").record
    model = linear_rooms(record.site, record.site.slots)
    room_c = model.low_c[:, 0]
    for slot, heat_wh in enumerate(record.power_w.T / 12):
        room_c = model.retention * room_c + model.drift_c[:, slot] + model.gain_c_per_wh * heat_wh
        assert room_c == pytest.approx(record.room_c[:, slot])
        assert (model.low_c[:, slot + 1] - 1e-3 <= room_c).all()
        assert (room_c <= model.high_c[:, slot + 1] + 1e-3).all()
    assert model.max_cool_wh == pytest.approx(-rooms_of(record.device.settings).least_w / 12)


def test_the_section_renders(tmp_path):
    simulation = Simulation(make_scenario(community(tmp_path, hours=6), Options("pool")))
    results = simulation.run()
    page = render_page(
        "Test", "", sections_on("thermostats", *simulation.parts()["thermostats"], results)
    )
    assert "Tie-line swing" in page
    assert "ended with nobody wanting to change" in page


SETTINGS = """\
name = "Test"
timezone = "UTC"
tariff = { import = 0.162, export = 0.05 }
meters = [{ file = "meters.csv" }]
batteries = [{ name = "hall", capacity_kwh = 5, power_kw = 2 }]
thermostats = [{ member = "ana", mode = "heat", power_kw = 2.5 }]
thermal = { weather = "weather.csv" }
"""


def run_command(cli, folder, settings):
    made = community(folder, hours=24)
    nothing = Readings.missing(3, 96)
    readings = replace(nothing, present=~nothing.present)
    zone = made.settings.timezone
    write_plain_file(folder / "meters.csv", made.members, made.timeline, readings, zone)
    made.path.write_text(settings)
    return cli("run", made.path, "--out", folder / "out", "--market", "pool", "--chain", "none")


def test_the_command_bills_what_the_thermostat_drew(cli, tmp_path):
    assert run_command(cli, tmp_path, SETTINGS).status == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    (room,) = summary["thermostats"]["rooms"]
    assert summary["members"]["ana"]["import_wh"] == room["energy_wh"]
    assert room["setpoint_energy_wh"] == pytest.approx(
        (21 - winter(24)).mean() * 0.2 / 3 * 24_000, rel=0.02
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('thermal = { weather = "weather.csv" }', "", "add [thermal] with weather"),
        ('member = "ana"', 'member = "anna"', "no member is called 'anna'"),
        ('member = "ana"', 'member = "hall"', "'hall' is a shared battery"),
        ("2.5", "2.5, loss_kw_per_c = 200", "check the units"),
        ("2.5", "nan", "thermostats[1].power_kw"),
        ('"weather.csv"', '"weather.csv", horizon_minutes = 7', "multiple of 5"),
        ('"weather.csv"', '"wether.csv"', "wether.csv: cannot read it"),
        ('"weather.csv"', '{ file = "weather.csv", stamp = "end" }', "holds at an instant"),
    ],
)
def test_bad_settings_get_one_message_and_no_folder(cli, tmp_path, old, new, message):
    finished = run_command(cli, tmp_path, SETTINGS.replace(old, new))
    assert finished.status == 2
    assert message in " ".join(finished.err.split())
    assert not (tmp_path / "out").exists()
