"""Households that know only their own rooms, and what the others announce."""

import numpy as np
import pytest

from commonwatt.devices.thermostat.costs import COMMUNITY, OWN_BILL
from commonwatt.devices.thermostat.game import announced_w, feasible_w
from commonwatt.devices.thermostat.turns import ROOMS_STAGE, NetLoad, Turns
from commonwatt.household.messages import Messenger, Turn
from commonwatt.live.runtime.loop import pause
from tests.devices.thermostat.made_up import random_game, random_units

PLAYERS = (0, 1, 3)


class Post(Messenger):
    """Carries one household's messages as JSON. It does not wait for the `silent`."""

    def __init__(self, member, said, silent):
        self.member, self.said, self.silent = member, said, silent

    def say(self, stream, turn, body):
        self.said[self.member, turn] = body.model_dump_json()

    async def gather(self, stream, turn, senders, deadline):
        while any((one, turn) not in self.said and one not in self.silent for one in senders):
            await pause()
        texts = {one: self.said[one, turn] for one in senders if (one, turn) in self.said}
        return {one: stream.body.model_validate_json(text) for one, text in texts.items()}


def seated(objective=COMMUNITY, seed=0):
    """Four households: the first has two rooms, and the third has none."""
    rng = np.random.default_rng(seed)
    game = random_game(rng, random_units(rng, [0, 0, 1, 3], "cool"), objective, exponent=2)
    game.loads.traded_w[:2] = [[300], [-300]]
    game.loads.traded_micro[:2] = 90_000
    return game


def play_out(game, said=(), silent=()):
    """Each household in a coroutine of its own. Returns the schedules of those that play."""
    said, running, power_w = dict(said), {}, {}
    for member in sorted(set(PLAYERS) - set(silent)):
        homes, own = game.homes, np.flatnonzero(game.homes.owner == member)
        homes = homes._replace(
            rooms=homes.rooms.only(own),
            **{name: getattr(homes, name)[own] for name in ("owner", "start_c", "target_c")},
        )
        turns = Turns(Post(member, said, silent), ROOMS_STAGE, 0, set(PLAYERS) - {member}, 0)
        running[member] = turns.play(game.terms, homes, game.loads, game.hold_w[own])
    for _ in range(1000):
        for member in running.keys() - power_w.keys():
            try:
                running[member].send(None)
            except StopIteration as done:
                power_w[member] = done.value.power_w
    return np.vstack([power_w[member] for member in running])


@pytest.mark.parametrize("objective", [COMMUNITY, OWN_BILL])
@pytest.mark.parametrize("seed", range(3))
def test_messages_lead_to_exactly_the_schedules_of_one_process(objective, seed):
    game = seated(objective, seed)
    assert (play_out(game) == game.play().power_w).all()


def test_the_others_finish_around_a_household_that_goes_silent():
    game = seated()
    opening_w = feasible_w(game.homes, game.hold_w)
    net_w = announced_w(game.homes, game.loads, opening_w)[3].astype(int).tolist()
    said = {(3, Turn(0)): NetLoad(net_w=net_w).model_dump_json()}
    power_w = np.vstack([play_out(game, said, silent=[3]), opening_w[3]])
    assert game.cost(power_w) < game.cost(game.hold_w)
    assert game.alone(0, power_w).play(power_w[[0]]).rounds == 1


def test_a_schedule_of_the_wrong_length_counts_as_not_sent():
    game = seated()
    said = {(3, Turn(0)): NetLoad(net_w=[10**6, 10**6]).model_dump_json()}
    assert (play_out(game, said, silent=[3]) == play_out(game, silent=[3])).all()
