"""Made-up households for the equilibrium's tests and benchmark."""

import numpy as np

from commonwatt.markets.equilibrium.game import BatteryLimits, Generation, Prosumer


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
