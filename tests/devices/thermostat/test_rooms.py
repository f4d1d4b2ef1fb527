import numpy as np
import pytest
from scipy.integrate import solve_ivp

from commonwatt.devices.thermostat.stages import (
    STAGES_PER_DAY,
    forecast_outdoor_c,
    rooms_of,
    slot_energy_wh,
    stage_power_w,
)
from commonwatt.inputs.settings.thermostat import ThermostatSettings
from commonwatt.model.timeline import Timeline


def room(**keys):
    return rooms_of([ThermostatSettings(**{"member": "a", "mode": "both", "power_kw": 2, **keys})])


@pytest.mark.parametrize("power_w", [-1500, 0, 900])
def test_a_stage_solves_the_heat_balance(power_w):
    def slope(hours, room_c):
        return (0.3 * (5 - room_c) + 2.5 * power_w / 1000) / 0.4

    integrated = solve_ivp(slope, (0, 1 / 12), [20.0], rtol=1e-11, atol=1e-11).y[0, -1]
    rooms = room(cop=2.5, loss_kw_per_c=0.3, mass_kwh_per_c=0.4)
    assert rooms.advance(np.array([20.0]), 5, power_w)[0] == pytest.approx(integrated, abs=1e-8)


@pytest.mark.parametrize(
    ("mode", "expected_w"), [("heat", [600, 0]), ("cool", [0, -600]), ("both", [600, -600])]
)
def test_holding_replaces_what_the_room_loses_if_the_mode_allows(mode, expected_w):
    rooms = room(mode=mode)
    held = [rooms.hold_w(rooms.setpoint_c, np.array([outdoor]))[0, 0] for outdoor in (12.0, 30.0)]
    assert held == expected_w


def test_a_command_keeps_the_band_before_the_wish_and_the_rating_before_the_band():
    rooms, cold_edge, nothing = room(), np.array([20.0]), np.zeros(1)
    assert rooms.command_w(cold_edge, 10, nothing).tolist() == [667]
    assert rooms.command_w(cold_edge, -40, nothing).tolist() == [2000]


def test_energy_is_spread_over_slots_that_cut_across_stages():
    stages, slots = Timeline(0, 300, 3), Timeline(0, 180, 5)
    assert slot_energy_wh(np.array([[600, -1200, 0]]), stages, slots).tolist() == [
        [30, 40, 60, 20, 0]
    ]
    assert stage_power_w(np.array([[30, 30, 60, 0, 0]]), slots, stages).tolist() == [[600, 840, 0]]


def test_the_outdoor_forecast_starts_at_the_measurement_and_moves_as_yesterday():
    day_c = 5 * np.sin(np.arange(STAGES_PER_DAY) * 2 * np.pi / STAGES_PER_DAY)
    assert forecast_outdoor_c(np.append(day_c, 3.0), 50) == pytest.approx(day_c[:50] + 3, abs=1e-3)
    assert forecast_outdoor_c(day_c[:100], 3).tolist() == [day_c[99]] * 3
