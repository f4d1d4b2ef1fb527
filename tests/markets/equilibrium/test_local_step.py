"""A household's step by polylines, against a general solver."""

import numpy as np
import pytest

from commonwatt.markets.equilibrium.local_step import FIRST_LINK, BatteryStep, Ramps, best_response
from scripts.cases.equilibrium import step_by_general_solver


def draw_step(rng, slots=12):
    """With closed and unlimited links, fees, negative prices, and loads of exactly zero."""
    sources = FIRST_LINK + rng.integers(0, 4)
    start = rng.normal(rng.choice([0.1, -0.05]), 0.15, (sources, slots))
    start[0] = start[1] + rng.choice([0, 0.1], slots)
    slope = rng.uniform(2, 30, sources)
    slope[1] = slope[0]
    most = rng.choice([0, 0.4, np.inf], (sources, slots))
    least = -most
    least[:FIRST_LINK], most[:FIRST_LINK] = (
        [[0], [-np.inf], [0]],
        [[np.inf], [0], [rng.choice([0, 2])]],
    )
    ramps = Ramps(start, slope, least, most, rng.choice([0, 0.03], slots))
    side = rng.choice([0.0, 0, 0, 0, 0, 1, -1], slots)
    side[:8] = side[:8].clip(min=0)
    initial, final = rng.choice([0, 1.3, 3], 2)
    store = BatteryStep(
        3.0, rng.choice([0.5, 4]), rng.choice([0.8, 1]), initial, final, rng.uniform(0.01, 1), side
    )
    return (
        ramps,
        rng.normal(0, 1, slots) * (rng.random(slots) > 0.3),
        store,
        rng.normal(0, 1, slots),
    )


def cost(ramps, store, last_kwh, supply_kwh, stored_kwh):
    supply = (ramps.start + supply_kwh / ramps.slope[:, None] / 2) * supply_kwh
    fees = ramps.fee * supply_kwh[FIRST_LINK:].sum(axis=0).clip(min=0)
    return supply.sum() + fees.sum() + store.stiffness / 2 * np.sum((stored_kwh - last_kwh) ** 2)


def test_step_equals_the_general_solvers():
    for seed in range(200):
        ramps, _, store, last_kwh = step = draw_step(np.random.default_rng(seed))
        found, reference = best_response(*step)[:2], step_by_general_solver(*step)
        least = cost(ramps, store, last_kwh, *reference)
        assert cost(ramps, store, last_kwh, *found) == pytest.approx(least, abs=1e-5), seed
        assert np.abs(np.vstack(found) - np.vstack(reference)).max() < 0.02, seed
