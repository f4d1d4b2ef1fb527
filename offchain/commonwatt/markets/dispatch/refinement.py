"""A guided mutation: follow the slope from one genome, along the limits that bind.

The best setting lies where several limits meet. Blind mutation finds that corner ever more slowly
as units are added, so each round an island also lets SLSQP walk from its best genome.
"""

import numpy as np
from scipy.optimize import minimize

from commonwatt.markets.dispatch.problem import KEPT_MARGIN, Problem
from commonwatt.model.units import Floats, Ints

_STEPS = 40
_PROBE = 1e-5
"""The step of the finite differences, as a share of a gene's range."""
_ROUNDINGS = 6


def refine(problem: Problem, parent: Ints, rng: np.random.Generator) -> tuple[Ints, bool]:
    """Several roundings of where the walk ends, and whether it came to rest there."""
    walk = _Walk(problem, parent)
    if not walk.is_possible:
        return parent[None], False
    end = minimize(
        lambda place: place[-1],
        walk.start,
        jac=lambda place: np.eye(len(place))[-1],
        method="SLSQP",
        bounds=[(0, 1)] * (len(walk.start) - 1) + [(None, None)],
        constraints={"type": "ineq", "fun": walk.room, "jac": walk.slopes},
        options={"maxiter": _STEPS, "ftol": 1e-4},
    )
    genome = np.round(walk.genomes(np.nan_to_num(end.x[None, :-1])), 2)
    offsets = np.vstack((np.zeros_like(genome), rng.random((_ROUNDINGS, len(parent)))))
    children = problem.genes.nearest(np.vstack((np.floor(genome + offsets), np.ceil(genome))))
    return children, bool(end.success)


class _Walk:
    """A place is each movable gene as a share of its range, and then a bound on the cost."""

    def __init__(self, problem: Problem, parent: Ints) -> None:
        genes = problem.genes
        # No slope says whether a unit with a least output should run, so it stays as it is.
        low = np.where(genes.switched & (parent > 0), genes.least_running, genes.low)
        high = np.where(genes.switched & (parent == 0), 0, genes.high)
        self._problem, self._parent = problem, parent
        self._movable = np.flatnonzero(high > low)
        self._low, self._range = low[self._movable], (high - low)[self._movable]

        shares = (parent[self._movable] - self._low) / self._range
        near = problem.assess(self._around(shares))
        costs = near.cost_pieces_nano
        self.is_possible = len(shares) > 0 and bool(np.isfinite(costs).all())
        self.start = np.append(shares, 0)
        self._zero_nano = near.cost_nano[0]
        self._scale_nano = max(np.abs(costs - costs[0]).max() / _PROBE, 1) / 10
        # A limit that no setting comes near would only slow the solver.
        reach = np.abs(near.excess - near.excess[0]).sum(axis=0) / _PROBE
        self._watched = near.excess[0] + 2 * reach > -0.1

    def genomes(self, shares: Floats) -> Floats:
        genomes = np.tile(self._parent.astype(np.float64), (len(shares), 1))
        genomes[:, self._movable] = self._low + shares * self._range
        return genomes

    def room(self, place: Floats) -> Floats:
        return np.asarray(self._room(self.genomes(place[None, :-1]), place[-1])[0])

    def slopes(self, place: Floats) -> Floats:
        room = self._room(self._around(place[:-1]), place[-1])
        by_bound = np.arange(room.shape[1]) >= self._watched.sum()
        return np.column_stack(((room[1:] - room[0]).T / _PROBE, by_bound))

    def _around(self, shares: Floats) -> Floats:
        return self.genomes(np.vstack((shares, shares + _PROBE * np.eye(len(shares)))))

    def _room(self, genomes: Floats, bound: float) -> Floats:
        found = self._problem.assess(genomes)
        costs = (found.cost_pieces_nano - self._zero_nano) / self._scale_nano
        room = np.hstack((-found.excess[:, self._watched] - 2 * KEPT_MARGIN, bound - costs))
        return np.where(np.isnan(room), -1e3, room)
