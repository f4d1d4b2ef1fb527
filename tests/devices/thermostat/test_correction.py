"""Rooms without foresight, under passing clouds."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from commonwatt.household.forecast import forecast_wh, steady_wh
from commonwatt.inputs.load import load_community
from scripts.cases.thermostat_town import Town, run_pool, run_town, town_scenario

TOWN = Town(seed=20, homes=15, roofs=4, interval_minutes=15, fine_minutes=1, forecast="history")


@pytest.fixture(scope="module")
def corrected():
    return run_town(TOWN)


def test_on_slot_data_rooms_no_longer_chase_clouds():
    played = run_town(Town(seed=20, forecast="history"))
    assert played.swing_cut > -0.05
    assert played.minutes_outside == 0


def test_readings_each_minute_smooth_the_quarter_hours_within_the_bands(corrected):
    figures = corrected.record.summary([])
    assert corrected.swing_cut > 0.5
    assert corrected.minutes_outside == 0
    assert figures["step_swing_w"] > figures["setpoint_step_swing_w"] > figures["setpoint_swing_w"]


def test_a_compressor_keeps_its_power_for_five_minutes(corrected):
    for power_w in corrected.record.power_w:
        assert np.diff(np.flatnonzero(np.diff(power_w))).min() >= 5
    # The rooms take turns, so that some can answer in every minute.
    assert len({minute % 5 for minute in np.nonzero(np.diff(corrected.record.power_w))[1]}) == 5


def test_later_readings_change_no_earlier_power(corrected):
    minute = 12 * 60 + 7

    def first_change(sign):
        with town_scenario(TOWN) as scenario:
            fine_w, recorded = scenario.site.fine_w.copy(), scenario.recorded
            fine_w[:, minute:] += sign * 900
            load_wh = np.zeros_like(recorded.import_wh)
            load_wh[:, scenario.span.start + minute // 15 :] = sign * 200
            site = replace(scenario.site, fine_w=fine_w)
            changed = run_pool(replace(scenario, site=site, recorded=recorded.with_load(load_wh)))
        return (changed.record.power_w != corrected.record.power_w).any(axis=0).argmax()

    # The rooms whose turn it is may be able to move only one way.
    assert min(first_change(1), first_change(-1)) == minute + 1


def test_a_steady_forecast_passes_over_a_cloud_and_follows_a_grey_day():
    past_wh, seen, now = np.full((2, 400), -1000), np.ones((2, 400), bool), np.array([400])
    past_wh[0, -1:] = past_wh[1, -60:] = 0
    assert forecast_wh(past_wh, seen, now, 96)[0] == 0
    cloud_wh, grey_wh = steady_wh(past_wh, seen, now, 96)[:, 0]
    assert cloud_wh < -900 < -200 < grey_wh


def write(folder, minutes, thermal="correction_minutes = 1"):
    """Two hours of meters that are read every so many minutes, with 600 W more each time."""
    start, rows = datetime(2025, 7, 1, tzinfo=UTC), []
    for member, step in minutes.items():
        lines = [
            f"{(start + timedelta(minutes=at * step)).isoformat()},{member},{at * step / 100},0\n"
            for at in range(120 // step)
        ]
        (folder / f"{member}.csv").write_text(
            "time,member,import_kwh,export_kwh\n" + "".join(lines)
        )
        rows.append(f'{{ file = "{member}.csv" }}')
    (folder / "weather.csv").write_text(
        "time,temperature_c\n2025-07-01T00:00Z,5\n2025-07-01T03:00Z,5\n"
    )
    (folder / "community.toml").write_text(
        f'name = "Lane"\ntimezone = "UTC"\nmeters = [{", ".join(rows)}]\n'
        'thermostats = [{ member = "ana", mode = "heat", power_kw = 3 }]\n'
        f'[tariff]\nimport = 0.2\nexport = 0.05\n[thermal]\nweather = "weather.csv"\n{thermal}\n'
    )
    return folder / "community.toml"


def test_only_meters_that_are_read_often_enough_are_corrected_for(tmp_path, cli):
    path = write(tmp_path, {"ana": 1, "ben": 15})
    ana_w, ben_w = load_community(path).fine_w
    assert ana_w == pytest.approx(600 * np.arange(120))
    assert np.isnan(ben_w).all()
    assert cli("run", path, "--out", tmp_path / "out", "--chain", "none").status == 0
    assert "step_swing_w" in json.loads((tmp_path / "out/summary.json").read_text())["thermostats"]
    assert "corrected the tie-line every 1 minute" in (tmp_path / "out/report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("minutes", "thermal", "told"),
    [
        (15, "correction_minutes = 5", "no meter file has a reading every 5 min"),
        (1, "correction_minutes = 2", "correction_minutes"),
        (1, "hold_minutes = 0", "hold_minutes"),
    ],
)
def test_bad_settings_are_named(tmp_path, cli, minutes, thermal, told):
    refused = cli("run", write(tmp_path, {"ana": minutes}, thermal), "--out", tmp_path / "out")
    assert refused.status == 2
    assert told in refused.err
