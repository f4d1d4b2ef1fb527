"""Getting numba's kernels ready before an agent needs them.

Compiling takes longer than neighbours would wait, and leaves 100 MB behind for good. So a child
process does it, and the agent loads the result from numba's cache.
"""

import multiprocessing
from collections.abc import Callable

import numpy as np

from commonwatt.inputs.household import HouseholdSettings
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline

_SLOTS = 4
_TARIFF = Tariff.flat(_SLOTS, 300_000, 50_000)

Exercise = Callable[[], object]


def prepare_kernels(settings: HouseholdSettings, searches: bool, is_island: bool) -> None:
    """Before any thread is started, since it forks."""
    needs = (
        (_battery, settings.battery),
        (_thermostats, settings.thermostats),
        (_search, searches),
        (_island, is_island),
    )
    exercises = [make() for make, is_needed in needs if is_needed]

    def run_all() -> None:
        for exercise in exercises:
            exercise()

    if exercises:
        child = multiprocessing.get_context("fork").Process(target=run_all, daemon=True)
        child.start()
        child.join()
        run_all()


def _battery() -> Exercise:
    from commonwatt.devices.battery.control import Controller, Flows, Post
    from commonwatt.devices.battery.model import Battery
    from commonwatt.devices.battery.prices import Objective

    post = Post(Battery(1000.0, 500, 0.9), 0, Objective(False, Rule()))
    flows = Flows.of(_TARIFF, np.ones((1, _SLOTS), np.bool_), np.ones((1, _SLOTS)))
    return lambda: Controller(post, flows, 0.0, trading=True)


def _thermostats() -> Exercise:
    from commonwatt.devices.thermostat.stages import terms_of
    from commonwatt.household.thermal_player import Outlook, Player
    from commonwatt.inputs.settings.thermostat import ThermalSettings, ThermostatSettings

    unit = ThermostatSettings(member="", mode="heat", power_kw=2)
    stages = Timeline(0, 300, _SLOTS)
    terms = terms_of("community", Rule(), _TARIFF, stages, stages)
    outlook = Outlook(0, terms, np.ones(_SLOTS), np.ones(_SLOTS), np.full(1, unit.setpoint_c))

    def play() -> None:
        player = Player("", [unit], ThermalSettings.model_construct(), outlook)
        player.take_turn()
        player.end_round()

    return play


def _search() -> Exercise:
    from commonwatt.markets.equilibrium.agent import Agent
    from commonwatt.markets.equilibrium.game import GameRules
    from commonwatt.markets.equilibrium.messages import Call
    from commonwatt.markets.equilibrium.participant import Participant

    terms = GameRules.of(_TARIFF, Rule(), (-np.inf, np.inf), wardrop=False)
    agent = Agent(terms, Participant(0, np.ones(_SLOTS, np.int64)).prosumer(), [])
    return lambda: agent.propose(Call(1, np.ones(_SLOTS), (0,), (), 1.0, "searching"))


def _island() -> Exercise:
    from commonwatt.grid.network import Network
    from commonwatt.grid.power_flow import PowerFlow

    return lambda: PowerFlow(Network.copper_plate(1)).solve(np.zeros((1, 1), np.complex128))
