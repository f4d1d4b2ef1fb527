"""Made-up households for the equilibrium's tests and benchmark."""

import numpy as np

from commonwatt.markets.equilibrium.game import BatteryLimits, Generation, Prosumer
from commonwatt.markets.equilibrium.local_step import FIRST_LINK, BatteryStep, Ramps
from commonwatt.markets.programme import Programme, add_storage
from commonwatt.model.units import Floats


def sample_prosumers(count: int, slots: int = 24, seed: int = 0) -> list[Prosumer]:
    """Of three sizes. Half have solar, half storage, and a third a generator."""
    rng = np.random.default_rng(seed)
    hours = 24 / slots
    clock = (np.arange(slots) + 0.5) * hours
    sun = np.maximum(np.cos((clock - 13) * np.pi / 14), 0) ** 2 * (np.abs(clock - 13) < 7)
    prosumers = []
    for member in range(count):
        size = rng.choice([1.0, 2.0, 6.0])
        peak = np.exp(-(((clock - rng.uniform(17, 21)) / 2.5) ** 2))
        load_kw = size * (0.4 + peak + 0.2 * rng.random(slots))
        load_kw -= (member % 2) * size * rng.uniform(2, 5) * sun
        generation, storage = Generation(), None
        if member % 3 == 0:
            generation = Generation(size * hours, rng.uniform(0.08, 0.15), 0.04 / size / hours)
        if member % 4 < 2:
            storage = BatteryLimits(3 * size, size * hours, 0.95, size, size)
        prosumers.append(Prosumer(member, load_kw * hours, generation, storage))
    return prosumers


def step_by_general_solver(
    ramps: Ramps, load_kwh: Floats, store: BatteryStep, last_kwh: Floats
) -> tuple[Floats, Floats]:
    """What `best_response` finds, by PIQP: each source's supply, and the battery's load."""
    programme, zeros = Programme(), np.zeros(len(load_kwh))
    within = (ramps.least_kwh, ramps.most_kwh)
    supply = programme.variables(ramps.start.shape, within, ramps.start, 0.5 / ramps.slope[:, None])
    stored = programme.variables(
        len(zeros), linear=-store.stiffness * last_kwh, quadratic=store.stiffness / 2
    )
    purchase = programme.variables(len(zeros), (0, 1000), ramps.fee)
    programme.at_most([(1, supply[FIRST_LINK:]), (-1, purchase)], zeros)
    programme.equal([(1, supply), (-1, stored)], load_kwh)
    draw, feed, charge = add_storage(
        programme, zeros + store.power_kwh, store.efficiency, store.capacity_kwh
    )
    programme.forbid(np.append(draw[store.side < 0], feed[store.side > 0]))
    programme.equal([(1, stored), (-1, draw), (1, feed)], zeros)
    programme.equal([(1, charge[:1])], np.array([store.initial_kwh]))
    programme.at_most([(-1, charge[-1:])], np.array([-store.final_kwh]))
    found = programme.solve()
    assert found is not None
    return found.values[supply], found.values[stored]
