"""A sparse convex programme with a separable quadratic cost, written in arrays of variables."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import piqp
from numpy.typing import ArrayLike
from scipy import sparse

from commonwatt.model.units import Floats, Ints

Term = tuple[ArrayLike, Ints]
"""Coefficients and variables. Leading axes that the constraint's bounds lack are summed over."""

# At full speed PIQP now and then takes a feasible programme for infeasible. Shorter steps and more
# regularisation mend that.
_ATTEMPTS: tuple[dict[str, float], ...] = ({}, {"tau": 0.9}, {"tau": 0.8, "reg_lower_limit": 1e-7})


@dataclass(frozen=True)
class Solution:
    values: Floats
    shadow_prices: Floats
    """For each equation: how much the cost rises with its right-hand side."""
    lower_bound: float
    """The lesser of the primal and the dual cost."""


class _Rows:
    def __init__(self) -> None:
        self.count = 0
        self.bounds = [np.zeros(0)]
        self._entries = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]

    def add(self, terms: Sequence[Term], bound: Floats) -> Ints:
        rows = self.count + np.arange(bound.size).reshape(bound.shape)
        self.count += bound.size
        self.bounds.append(bound.ravel())
        for coefficient, variables in terms:
            self.extend(rows, coefficient, variables)
        return rows

    def extend(self, rows: Ints, coefficient: ArrayLike, variables: Ints) -> None:
        values, rows, columns = np.broadcast_arrays(np.asarray(coefficient, float), rows, variables)
        self._entries.append((values.ravel(), rows.ravel(), columns.ravel()))

    def matrix(self, variables: int) -> sparse.csc_matrix:
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csc_matrix((values, (rows, columns)), shape=(self.count, variables))


class Programme:
    def __init__(self) -> None:
        self._count = 0
        self._columns: list[Floats] = []
        self._further_costs: list[Term] = []
        self._forbidden = np.zeros(0, np.int64)
        self._equations = _Rows()
        self._limits = _Rows()

    def variables(
        self,
        shape: int | tuple[int, ...],
        within: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
        linear: ArrayLike = 0,
        quadratic: ArrayLike = 0,
    ) -> Ints:
        """Each costs `linear × x + quadratic × x²`."""
        column = [np.broadcast_to(part, shape).ravel() for part in (*within, linear, quadratic)]
        self._columns.append(np.array(column, np.float64))
        first, self._count = self._count, self._count + len(column[0])
        return np.arange(first, self._count).reshape(shape)

    def add_cost(self, variables: Ints, linear: ArrayLike) -> None:
        self._further_costs.append((linear, variables))

    def forbid(self, variables: Ints) -> None:
        """Hold them at zero."""
        self._forbidden = np.append(self._forbidden, variables)

    def equal(self, terms: Sequence[Term], value: Floats) -> Ints:
        """Returns the equations' places, for `add_to` and among the shadow prices."""
        return self._equations.add(terms, value)

    def add_to(self, equations: Ints, coefficient: ArrayLike, variables: Ints) -> None:
        self._equations.extend(equations, coefficient, variables)

    def at_most(self, terms: Sequence[Term], bound: Floats) -> None:
        self._limits.add(terms, bound)

    def solve(self) -> Solution | None:
        """None if the solver finds none."""
        low, high, linear, quadratic = np.hstack(self._columns)
        for cost, variables in self._further_costs:
            linear[variables] += cost
        low[self._forbidden] = high[self._forbidden] = 0
        # An interior-point method needs room between a variable's bounds.
        pinned = np.flatnonzero(low >= high)
        equations = deepcopy(self._equations)
        equations.add([(1, pinned)], low[pinned])
        low[pinned], high[pinned] = -np.inf, np.inf
        problem = (
            sparse.diags(2 * quadratic, format="csc"),
            linear,
            equations.matrix(self._count),
            np.concatenate(equations.bounds),
            self._limits.matrix(self._count),
            np.full(self._limits.count, -np.inf),
            np.concatenate(self._limits.bounds),
            low,
            high,
        )
        for settings in _ATTEMPTS:
            solver = piqp.SparseSolver()
            for name, value in settings.items():
                setattr(solver.settings, name, value)
            solver.setup(*problem)
            if solver.solve() == piqp.PIQP_SOLVED:
                result = solver.result
                bound = min(result.info.primal_obj, result.info.dual_obj)
                return Solution(np.array(result.x), -np.array(result.y), bound)
        return None


def add_storage(
    programme: Programme, power_kwh: Floats, efficiency: float, capacity_kwh: float
) -> tuple[Ints, Ints, Ints]:
    """A battery's draw and feed in each slot, and its charge before each and after the last.

    It may share a slot between drawing and feeding, because to forbid that is not convex.
    """
    slots, working = len(power_kwh), power_kwh > 0
    draw, feed = programme.variables((2, slots), (0, np.where(working, np.inf, 0)))
    programme.at_most([(1, draw[working]), (1, feed[working])], power_kwh[working])
    charge = programme.variables(slots + 1, (0, capacity_kwh))
    gain = [(-efficiency, draw), (1 / efficiency, feed)]
    programme.equal([(1, charge[1:]), (-1, charge[:-1]), *gain], np.zeros(slots))
    return draw, feed, charge
