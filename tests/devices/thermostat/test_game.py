from dataclasses import replace

import numpy as np
import pytest

from commonwatt.devices.thermostat.costs import COMMUNITY, GRID_TARIFF, OWN_BILL, community_cost
from commonwatt.devices.thermostat.game import MAX_ROUNDS, StoppingRule, announced_w
from scripts.cases.thermostat_reference import continuous_w
from tests.devices.thermostat.made_up import random_game, random_units

MODES = ("heat", "cool", "both")


def path_c(game, power_w):
    return game.homes.rooms.path_c(game.homes.start_c, game.homes.outdoor_c, power_w)


def assert_comfortable(game, power_w):
    rooms = game.homes.rooms
    assert (rooms.least_w - 1e-6 <= power_w.T).all()
    assert (rooms.most_w + 1e-6 >= power_w.T).all()
    assert (abs(path_c(game, power_w).T - rooms.setpoint_c) <= rooms.band_c + 1e-9).all()
    assert path_c(game, power_w)[:, -1] == pytest.approx(game.homes.target_c)


@pytest.mark.parametrize("objective", [COMMUNITY, OWN_BILL, GRID_TARIFF])
def test_the_best_response_is_within_half_a_percent_of_a_continuous_solver(objective):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        game = random_game(rng, random_units(rng, [0], MODES[seed % 3]), objective, exponent=2)
        power_w = game.play().power_w
        assert_comfortable(game, power_w)
        excess, cost = game.excess(power_w, continuous_w(game))
        assert -1e-4 < excess / cost < 0.005


@pytest.mark.parametrize("seed", range(6))
def test_turns_lower_the_communitys_cost_until_nobody_gains_alone(seed):
    rng = np.random.default_rng(seed)
    game = random_game(rng, random_units(rng, [0, 0, 1, 3], MODES[seed % 3]))
    result = game.play(start_w=rng.uniform(-5000, 5000, (4, 12)))
    assert result.ending == "equilibrium"
    assert (np.diff(result.costs) <= 0).all()
    assert result.costs[-1] < result.costs[0]
    assert_comfortable(game, result.power_w)
    for room in range(4):
        alone = game.alone(room, result.power_w)
        excess, cost = alone.excess(result.power_w[[room]], continuous_w(alone))
        assert excess / cost < 0.005


def test_a_warm_start_from_an_equilibrium_ends_in_one_round():
    rng = np.random.default_rng(0)
    game = random_game(rng, random_units(rng, range(4), "cool"))
    first = game.play()
    assert first.rounds > 1
    assert game.play(first.power_w).rounds == 1


def test_a_weak_heater_stores_heat_before_a_frost_and_then_runs_flat_out():
    rng = np.random.default_rng(0)
    keys = {"power_kw": 1.5, "loss_kw_per_c": 0.2, "mass_kwh_per_c": 1, "band_c": 1}
    game = random_game(rng, [random_units(rng, [0], "heat")[0].model_copy(update=keys)], stages=48)
    game = replace(game, homes=game.homes._replace(outdoor_c=np.repeat([15.0, -20.0], 24)))
    power_w = game.play().power_w
    assert path_c(game, power_w)[0, 23] == pytest.approx(22)
    assert power_w[0, 24:] == pytest.approx(1500)


def test_a_heater_in_summer_stays_off():
    rng = np.random.default_rng(0)
    game = random_game(rng, random_units(rng, [0], "heat"))
    game = replace(game, homes=game.homes._replace(outdoor_c=np.full(12, 35.0)))
    assert game.play().power_w == pytest.approx(0, abs=1e-6)


def test_a_game_that_cycles_ends_comfortably_on_its_cheapest_round():
    cycles = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        game = random_game(rng, random_units(rng, range(4), "cool"), OWN_BILL, exponent=3)
        result = game.play()
        assert_comfortable(game, result.power_w)
        if result.ending == "cycle":
            cycles += 1
            cost = community_cost(game.terms, announced_w(game.homes, game.loads, result.power_w))
            assert cost == min(result.costs[result.costs.index(result.costs[-1]) :])
    assert cycles


def test_a_game_that_never_repeats_ends_at_the_limit_on_its_cheapest_round():
    rng = np.random.default_rng(0)
    stopping = StoppingRule(random_game(rng, random_units(rng, [0], "heat")).terms)
    boards = [np.full((1, 12), abs(turn - 7.25)) for turn in range(MAX_ROUNDS + 1)]
    *during, result = [stopping.judge(loads, loads) for loads in boards]
    assert not any(during)
    assert result.ending == "round limit"
    assert (result.power_w == boards[7]).all()
