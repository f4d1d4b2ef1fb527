"""One owner's population of genomes, and its part in a contest."""

import math
import random
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from deap import tools

from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.markets.dispatch.problem import KEPT_MARGIN, Problem, is_cheaper
from commonwatt.markets.dispatch.refinement import refine
from commonwatt.model.dispatch import Entry, Flag
from commonwatt.model.units import Floats, Ints

_ELITE = 2
_INVADERS = 4
_TOURNAMENT = 3
_BLEND = 0.5
_MUTANTS = 0.4
_SWITCHERS = 0.1
_WIDEST_MUTATION, _NARROWEST_MUTATION = 0.3, 0.003
# With more islands than this, each refines only now and then: together they do it this often.
_REFINERS = 6
_TRIED_SWITCHES = 3

_DEAP_RANDOM = threading.Lock()


class _Genome(list[float]):
    def __init__(self, genes: Sequence[float], violation: float, cost_nano: float) -> None:
        super().__init__(genes)
        self.violation, self.cost_nano = violation, cost_nano
        self.fitness = (-violation, -cost_nano)
        """DEAP selects the largest: any feasible genome beats every infeasible one."""


@dataclass(frozen=True)
class Breeding:
    settings: DispatchSettings
    islands: int
    """How many take part."""
    guided: bool = True
    """False leaves out the guided mutation, to measure what it adds."""


class Island:
    """It has no clock and no ledger: `review` what the others posted, then `evolve`."""

    def __init__(self, member: int, problem: Problem, search: Breeding, seed: int) -> None:
        self.member, self.problem, self._search = member, problem, search
        self._rng = np.random.default_rng([seed, member])
        self._best_posted_nano = math.inf
        self._refined_nano = math.inf
        """The cost at which its last guided mutation came to rest."""
        genes = problem.genes
        self._ranges = genes.high - genes.low
        drawn = genes.low + self._ranges * self._rng.random(
            (search.settings.population - 2, len(genes.low))
        )
        self._population = self._born(np.vstack((genes.unmanaged, genes.resting, drawn)))

    def review(self, entries: Sequence[Entry]) -> list[Flag]:
        """Check the others' entries. The best true ones invade, and each false one is flagged."""
        others = [entry for entry in entries if entry.author != self.member]
        true = self.problem.ranked(others)
        if true:
            self._best_posted_nano = min(self._best_posted_nano, true[0].cost_nano)
            self._admit(self._born(np.array([entry.genes for entry in true[:_INVADERS]])))
        return [Flag(e.round, e.author, self.member) for e in others if e not in true]

    def evolve(self, round_: int) -> Entry | None:
        """Breed for a round. The result is an entry, if there is a better one than any posted."""
        with _seeded_deap(self._rng):
            for _ in range(self._search.settings.generations):
                self._breed()
        if self._search.guided and self._rng.random() < _REFINERS / self._search.islands:
            self._refine()
        best = tools.selBest(self._population, 1)[0]
        if best.violation > 0 or not is_cheaper(best.cost_nano, self._best_posted_nano):
            return None
        self._best_posted_nano = best.cost_nano
        return Entry(round_, self.member, round(best.cost_nano), tuple(map(int, best)))

    def _refine(self) -> None:
        best = tools.selBest(self._population, 1)[0]
        if best.violation > 0 or is_cheaper(best.cost_nano, self._refined_nano):
            self._walk_from(np.array(best, np.int64))
        # Starting or stopping a unit with a fixed cost pays only once the others have adjusted.
        genes = self.problem.genes
        for unit in self._rng.permutation(np.flatnonzero(genes.switched))[:_TRIED_SWITCHES]:
            parent = np.array(tools.selBest(self._population, 1)[0], np.int64)
            parent[unit] = 0 if parent[unit] else genes.least_running[unit]
            self._walk_from(parent)

    def _walk_from(self, parent: Ints) -> None:
        children, at_rest = refine(self.problem, parent, self._rng)
        self._admit(self._born(children))
        if at_rest and self._population[0].violation == 0:
            self._refined_nano = self._population[0].cost_nano

    def _breed(self) -> None:
        population = self._population
        parents = tools.selTournament(population, len(population) - _ELITE, _TOURNAMENT)
        children = [list(parent) for parent in parents]
        for first, second in zip(children[::2], children[1::2], strict=False):
            tools.cxBlend(first, second, _BLEND)
        for child in children:
            luck = random.random()
            if luck < _MUTANTS:
                width = (
                    _WIDEST_MUTATION * (_NARROWEST_MUTATION / _WIDEST_MUTATION) ** random.random()
                )
                tools.mutGaussian(child, 0, (width * self._ranges).tolist(), 2 / len(child))
            elif luck < _MUTANTS + _SWITCHERS:
                self._switch(child)
        self._population = tools.selBest(population, _ELITE) + self._born(np.array(children))

    def _switch(self, child: list[float]) -> None:
        """Stop one unit, or run it flat out. A fixed cost puts both beyond any small step."""
        unit = random.randrange(len(child) // 2)
        child[unit] = float(random.choice((self.problem.genes.low, self.problem.genes.high))[unit])

    def _born(self, wanted: Floats | Ints) -> list[_Genome]:
        genomes = self.problem.genes.nearest(wanted.astype(np.float64))
        found = self.problem.assess(genomes)
        violations = found.violation(KEPT_MARGIN)
        costs_nano = np.where(np.isinf(violations), np.inf, found.cost_nano)
        return list(map(_Genome, genomes.tolist(), violations.tolist(), costs_nano.tolist()))

    def _admit(self, newcomers: list[_Genome]) -> None:
        self._population = tools.selBest(self._population + newcomers, len(self._population))


@contextmanager
def _seeded_deap(rng: np.random.Generator) -> Iterator[None]:
    """DEAP draws from the module `random`. Borrow it, and give it back as it was."""
    with _DEAP_RANDOM:
        state = random.getstate()
        random.seed(int(rng.integers(2**63)))
        try:
            yield
        finally:
            random.setstate(state)
