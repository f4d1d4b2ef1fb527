"""The islands against pandapower's optimal power flow."""

import random
from pathlib import Path

import numpy as np
import pytest

from commonwatt.grid.opf_case import opf_case, reference_optimum
from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.markets.dispatch.contest import decide
from commonwatt.markets.dispatch.island import Breeding, Island
from commonwatt.markets.dispatch.standalone import OpfProblem, solve
from commonwatt.model.dispatch import Flag
from scripts.benchmarks.dispatch import contest_cost
from scripts.cases.dispatch import PAPER_CASES, crowded
from tests.grid.nets import rural3, village

SEARCH = Breeding(DispatchSettings(), islands=6)
OPTIMA = {"published": 4.5612, "ampacity": -11.490233, "voltage": -5.791137, "both": -11.463127}


def problem_of(name):
    return OpfProblem(opf_case(Path(name), village(*PAPER_CASES[name])))


@pytest.fixture(scope="module")
def problem():
    return problem_of("both")


def assert_near(costs, optimum):
    gaps = (np.array(costs) - optimum) / abs(optimum)
    assert np.median(gaps) < 0.003
    assert -1e-5 < gaps.min() <= gaps.max() < 0.01


@pytest.mark.parametrize("name", PAPER_CASES)
def test_the_papers_cases_end_at_the_optimum(name):
    problem = problem_of(name)
    optimum = reference_optimum(problem.case).cost
    assert optimum == pytest.approx(OPTIMA[name], rel=1e-5)
    solutions = [solve(problem, seed) for seed in range(10)]
    assert all(solution.feasible for solution in solutions)
    assert_near([solution.cost for solution in solutions], optimum)


def test_it_carries_over_to_27_generators_on_another_grid():
    case = opf_case(Path("rural3"), crowded(rural3()))
    reference = reference_optimum(case)
    assert (reference.output_mva.real < 0.9 * case.units.limits[:27, 1]).any()
    assert_near([solve(OpfProblem(case), seed).cost for seed in range(2)], reference.cost)


def test_two_liars_of_six_are_banned_and_change_nothing(problem):
    assert_near([contest_cost(problem, SEARCH, (4, 5), seed) for seed in range(5)], OPTIMA["both"])


def test_breeding_alone_comes_near_the_optimum():
    unguided = Breeding(DispatchSettings(rounds=8, generations=10), 6, guided=False)
    cost = solve(problem_of("voltage"), 0, unguided).cost
    assert cost == pytest.approx(OPTIMA["voltage"], rel=0.01)


def test_the_seed_decides_and_the_global_generator_is_left_alone(problem):
    unguided = Breeding(DispatchSettings(rounds=1), 2, guided=False)
    state = random.getstate()
    costs = [solve(problem, seed, unguided).cost for seed in (1, 1, 2)]
    assert costs[0] == costs[1] != costs[2]
    assert random.getstate() == state


def test_an_island_takes_true_genomes_and_flags_each_kind_of_false_one(problem):
    true = Island(0, problem, SEARCH, seed=0).evolve(0)
    flat_out = problem.genes.high[None]
    beyond = problem.genes.resting[None] - np.eye(1, 12, dtype=int)

    def honestly_priced(author, genome):
        cost_nano = round(problem.assess(genome).cost_nano[0])
        return true._replace(author=author, genes=tuple(genome[0]), cost_nano=cost_nano)

    false = [
        true._replace(author=2, cost_nano=true.cost_nano - 100_000),
        honestly_priced(3, flat_out),
        honestly_priced(4, beyond),
        true._replace(author=5, genes=true.genes[:-2]),
    ]
    island = Island(1, problem, Breeding(DispatchSettings(generations=1), 6, guided=False), seed=0)
    assert island.review([true, *false]) == [Flag(0, author, 1) for author in (2, 3, 4, 5)]
    assert tuple(island._population[0]) == true.genes
    assert island.evolve(1) is None


def test_a_winner_needs_runpps_word(problem):
    best = Island(0, problem, SEARCH, seed=0).evolve(0)
    second = Island(1, problem, Breeding(DispatchSettings(), 6, guided=False), seed=0).evolve(0)
    verdicts = iter([False, True])
    assert decide(problem, [second, best], lambda load_va: True) == best
    assert decide(problem, [second, best], lambda load_va: next(verdicts)) == second
    assert decide(problem, [second, best], lambda load_va: False) is None
