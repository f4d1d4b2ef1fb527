"""The optimal power flow of one network, solved by islands outside any community."""

from dataclasses import dataclass

import numpy as np

from commonwatt.grid.network import Complexes
from commonwatt.grid.opf_case import OpfCase
from commonwatt.grid.power_flow import Flows, PowerFlow
from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.markets.dispatch.contest import decide, hold_contest
from commonwatt.markets.dispatch.island import Breeding, Island
from commonwatt.markets.dispatch.pool import Electorate, LocalContest
from commonwatt.markets.dispatch.problem import Assessment, Genes, Problem
from commonwatt.model.units import NANO, Floats, Ints

# A file does not say who owns its generators, so it gets as many islands as the paper has.
ISLANDS = 6
_GENES_PER_MW = 1e6


class OpfProblem(Problem):
    """pandapower's objective and limits. Genes are in W and var."""

    def __init__(self, case: OpfCase) -> None:
        low, high = np.round(case.units.limits.T * _GENES_PER_MW, 3)
        # Limits that enclose no whole number, as equal ones may, get the nearest.
        low, high = np.where(
            np.ceil(low) > np.floor(high), np.rint(low), (np.ceil(low), np.floor(high))
        ).astype(np.int64)
        super().__init__(
            PowerFlow(case.network), Genes(low, high, np.zeros_like(low), np.clip(0, low, high))
        )
        self.case = case

    def load_va(self, genomes: Floats | Ints) -> Complexes:
        active, reactive = np.hsplit(genomes, 2)
        return np.asarray(-(active + 1j * reactive))

    def price(self, genomes: Floats, flows: Flows) -> Assessment:
        supplies = self.case.supplies
        supplied_mw = np.hstack((flows.supply_va.real, flows.supply_va.imag)) / 1e6
        cost = self.case.units.cost(genomes / _GENES_PER_MW) + supplies.cost(supplied_mw)
        beyond_mw = np.hstack(
            (supplies.limits[:, 0] - supplied_mw, supplied_mw - supplies.limits[:, 1])
        )
        limited = np.isfinite(supplies.limits.T.ravel())
        size_mw = max((self.genes.high - self.genes.low).sum(), 1000) / _GENES_PER_MW
        return Assessment(cost[:, None] * NANO, beyond_mw[:, limited] / size_mw)


@dataclass(frozen=True)
class Solution:
    feasible: bool
    """If not, the outputs are the safe setting."""
    cost: float | None
    """For an hour, in the file's currency. None if the power flow does not converge."""
    output_mva: Complexes
    """[unit]"""


def solve(problem: OpfProblem, seed: int, search: Breeding | None = None) -> Solution:
    search = search or Breeding(DispatchSettings(), ISLANDS)
    electorate = Electorate(period_seconds=3600)
    islands = [Island(m, problem, search, seed) for m in electorate.enrol(range(search.islands))]
    pool = LocalContest(electorate, 0, electorate.islands)
    hold_contest(islands, pool, search.settings.rounds)
    winner = decide(problem, pool.entries, problem.case.confirmation.holds)
    genome = problem.genes_of(winner)[None]
    cost = float(problem.assess(genome).cost_nano[0]) / NANO
    output_mva = -problem.load_va(genome)[0] / _GENES_PER_MW
    return Solution(winner is not None, None if np.isnan(cost) else cost, output_mva)
