"""What a strategy comes to in the planning game, by which tests and experiments judge a search."""

from collections.abc import Sequence

import numpy as np

from commonwatt.markets.equilibrium.game import GameRules, Prosumer, Strategy
from commonwatt.model.units import Floats


def meter_kwh(strategy: Strategy) -> Floats:
    return np.asarray(strategy.grid_kwh + strategy.bought_kwh.sum(axis=0))


def own_cost(terms: GameRules, prosumer: Prosumer, strategy: Strategy) -> float:
    """A household's cost, but for the aggregate load and what it pays its neighbours.

    The fee is on its net purchase: what it only passes on never crosses its meter.
    """
    unit, made_kwh, grid_kwh = prosumer.generation, strategy.generated_kwh, strategy.grid_kwh
    cost = (unit.linear + unit.quadratic * made_kwh) * made_kwh
    cost += np.where(grid_kwh > 0, terms.import_price, terms.export_price) * grid_kwh
    cost += terms.fee * np.maximum(strategy.bought_kwh.sum(axis=0), 0)
    return float(cost.sum())


def potential(
    terms: GameRules, prosumers: Sequence[Prosumer], strategies: Sequence[Strategy]
) -> float:
    """What the equilibrium minimises. Payments between neighbours cancel in it."""
    grid_kwh = np.array([strategy.grid_kwh for strategy in strategies])
    squares = np.sum(grid_kwh.sum(axis=0) ** 2) + (0 if terms.wardrop else np.sum(grid_kwh**2))
    costs = (own_cost(terms, *pair) for pair in zip(prosumers, strategies, strict=True))
    return sum(costs) + terms.tie_line / 2 * float(squares)
