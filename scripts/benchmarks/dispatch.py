"""The genetic dispatch against `runopp`: plain, without the guided mutation, and with liars."""

import time
from pathlib import Path

import numpy as np

from commonwatt.grid.net_file import Net
from commonwatt.grid.opf_case import opf_case, reference_optimum
from commonwatt.grid.simbench import simbench_net
from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.markets.dispatch.contest import Contestant, decide, hold_contest
from commonwatt.markets.dispatch.island import Breeding, Island
from commonwatt.markets.dispatch.pool import Electorate, LocalContest
from commonwatt.markets.dispatch.standalone import ISLANDS, OpfProblem
from commonwatt.model.units import NANO
from scripts.cases.dispatch import PAPER_CASES, Liar, crowded, paper_net

SEEDS = range(10)
_SEARCH = Breeding(DispatchSettings(), ISLANDS)
# About as many evaluations as a plain genetic algorithm is usually given: 11,000.
_UNGUIDED = Breeding(DispatchSettings(rounds=10, generations=10), ISLANDS, guided=False)
_VARIANTS = {"as shipped": (_SEARCH, ()), "2 liars": (_SEARCH, (4, 5)), "unguided": (_UNGUIDED, ())}


def contest_cost(problem: OpfProblem, search: Breeding, liars: tuple[int, ...], seed: int) -> float:
    """NaN if nothing feasible was found. Just the liars must end up banned."""
    electorate = Electorate(period_seconds=60)
    islands = [Island(member, problem, search, seed) for member in electorate.enrol(range(ISLANDS))]
    players: list[Contestant] = [
        Liar(one, liars) if one.member in liars else one for one in islands
    ]
    pool = LocalContest(electorate, 0, electorate.islands)
    hold_contest(players, pool, search.settings.rounds)
    assert tuple(m for m in electorate.islands if not electorate.may_play(m, 0)) == liars
    winner = decide(problem, pool.entries, problem.case.confirmation.holds)
    return winner.cost_nano / NANO if winner else np.nan


def measure(name: str, net: Net) -> None:
    case = opf_case(Path(name), net)
    reference, problem = reference_optimum(case), OpfProblem(case)
    assert reference is not None
    print(f"{name}: {len(case.unit_index)} generators, runopp {reference.cost:.6f}")
    for variant, (search, liars) in _VARIANTS.items():
        started = time.process_time()
        costs = np.array([contest_cost(problem, search, liars, seed) for seed in SEEDS])
        seconds = (time.process_time() - started) / len(SEEDS)
        gaps = (costs - reference.cost) / abs(reference.cost)
        print(
            f"  {variant:<11} feasible {np.isfinite(costs).sum()}/{len(SEEDS)}  gap: median "
            f"{np.nanmedian(gaps):z.3%}, worst {np.nanmax(gaps):z.3%}  {seconds:.2f} s of CPU each",
            flush=True,
        )


def main() -> None:
    for name in PAPER_CASES:
        measure(name, paper_net(name))
    measure("1-LV-rural3--2-sw, crowded", crowded(simbench_net("1-LV-rural3--2-sw")))


if __name__ == "__main__":
    main()
