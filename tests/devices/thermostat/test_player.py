"""Households that know only their own rooms and what the others announce."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from commonwatt.devices.thermostat.costs import COMMUNITY, OWN_BILL
from commonwatt.household.thermal_player import Announcement, Outlook, Player
from commonwatt.inputs.settings.thermostat import ThermalSettings
from tests.devices.thermostat.made_up import random_game, random_units

SETTINGS = ThermalSettings(weather="weather.epw")


def seated(objective=COMMUNITY, seed=0):
    """Four households: the first has two rooms, and the third has none."""
    rng = np.random.default_rng(seed)
    units = random_units(rng, [0, 0, 1, 3], "cool")
    game = random_game(rng, units, objective, exponent=2)
    game.loads.traded_w[:2] = [[300], [-300]]
    game.loads.traded_micro[:2] = 90_000
    return game, [player(game, units, member) for member in range(4)], units


def player(game, units, member, start=0, before=None, settings=SETTINGS):
    own = [unit for unit in units if unit.member == f"m{member}"]
    base_w, traded_w, traded_micro = (table[member] for table in game.loads)
    room_c = game.homes.start_c[game.homes.owner == member]
    outlook = Outlook(
        start, game.terms, base_w, game.homes.outdoor_c, room_c, None, traded_w, traded_micro
    )
    return Player(f"m{member}", own, settings, outlook, before)


def broadcast(sender, players):
    sent = json.loads(json.dumps(asdict(sender.announcement)))
    message = Announcement(**sent | {key: tuple(sent[key]) for key in ("net_w", "traded_w")})
    for listener in players:
        listener.hear(message)


def play_out(players, silent_after_opening=()):
    for each in [*players, *silent_after_opening]:
        broadcast(each, players)
    while not any(over := [each.end_round() for each in players]):
        for each in players:
            each.take_turn()
            broadcast(each, players)
    assert all(over)
    return np.vstack([each.power_w for each in players])


@pytest.mark.parametrize("objective", [COMMUNITY, OWN_BILL])
@pytest.mark.parametrize("seed", range(3))
def test_messages_lead_to_exactly_the_simulations_schedules(objective, seed):
    game, players, _ = seated(objective, seed)
    power_w = play_out(players)
    assert (power_w == game.play().power_w).all()
    assert np.concatenate([each.command_w() for each in players]) == pytest.approx(
        power_w[:, 0], abs=1
    )
    assert players[0].path_c()[:, -1] == pytest.approx(21)


def test_the_others_finish_around_a_household_that_goes_silent():
    game, players, _ = seated()
    silent = players.pop()
    power_w = np.vstack([play_out(players, [silent]), silent.power_w])
    assert game.cost(power_w) < game.cost(game.hold_w)
    alone = game.alone(0, power_w)
    assert alone.play(power_w[[0]]).rounds == 1


def test_the_next_game_starts_from_the_stages_not_yet_run():
    game, players, units = seated()
    play_out(players)
    later = player(game, units, 1, start=300, before=players[1])
    assert later.power_w[0, :3] == pytest.approx(players[1].power_w[0, 1:4])
    assert later.power_w[0, :3] != pytest.approx(game.hold_w[2, :3], abs=1)


def test_a_household_that_holds_its_set_point_never_moves():
    game, _, units = seated()
    settings = SETTINGS.model_copy(update={"objective": "setpoint"})
    assert (play_out([player(game, units, 0, settings=settings)]) == game.hold_w[:2]).all()


@pytest.mark.parametrize(
    "change",
    [
        {"start": 300},
        {"turn": 0},
        {"member": "m0"},
        {"net_w": (1, 2)},
        {"traded_w": ()},
        {"net_w": (10**400,) * 12},
    ],
)
def test_stale_and_malformed_announcements_are_dropped(change):
    _, (listener, sender, *_), _ = seated()
    assert listener.hear(sender.announcement)
    sender.take_turn()
    assert not listener.hear(replace(sender.announcement, **change))
    assert listener.hear(sender.announcement)
