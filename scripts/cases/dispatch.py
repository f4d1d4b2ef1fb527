"""Networks, references and dishonest islands for the dispatch's tests and benchmarks."""

import copy
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandapower as pp

from commonwatt.grid.feeder import FeederModel
from commonwatt.grid.net_file import Net
from commonwatt.grid.network import Complexes
from commonwatt.grid.opf_case import opf_case, reference_optimum
from commonwatt.grid.village import village_net
from commonwatt.markets.dispatch.island import Island
from commonwatt.model.dispatch import Entry, Flag
from commonwatt.model.units import Floats

# Generators, loads and lines as multiples of the paper's, and reactive power as a share of active.
PAPER_CASES = {
    "published": (1, 1, 1, 0),
    "ampacity": (10, 0.5, 1, 0),
    "voltage": (5, 0.3, 8, 0),
    "both": (10, 0.5, 4, 0.33),
}


def paper_net(case: str) -> Net:
    return village_net(*PAPER_CASES[case])


def crowded(net: Net, seed: int = 0) -> Net:
    """A SimBench grid on a quiet day, its roofs four times as large and bidding as in the paper."""
    net, rng = copy.deepcopy(net), np.random.default_rng(seed)
    net.storage["in_service"] = False
    net.load["scaling"] = 0.2
    net.bus.loc[net.bus.vn_kv < 1, "max_vm_pu"] = 1.05
    max_mw = 4 * net.sgen.p_mw
    net.sgen = net.sgen.assign(
        controllable=True,
        min_p_mw=0.0,
        max_p_mw=max_mw,
        min_q_mvar=-max_mw / 3,
        max_q_mvar=max_mw / 3,
    )
    for sgen in net.sgen.index:
        pp.create_poly_cost(
            net, sgen, "sgen", rng.uniform(10, 45), cp2_eur_per_mw2=rng.uniform(0, 0.4)
        )
    pp.create_poly_cost(net, 0, "ext_grid", 100, cp2_eur_per_mw2=0.5)
    return net


def least_curtailment_w(feeder: FeederModel, load_va: Complexes, curtailable_w: Floats) -> float:
    """By `runopp`. `load_va` is each member's, before any curtailment."""
    net = copy.deepcopy(feeder.net)
    net.sgen["controllable"] = False
    pp.create_loads(net, feeder.buses, (load_va.real + curtailable_w) / 1e6, load_va.imag / 1e6)
    for bus, watts in zip(feeder.buses, curtailable_w, strict=True):
        if watts:
            sgen = pp.create_sgen(net, bus, 0, controllable=True, min_p_mw=0, max_p_mw=watts / 1e6)
            pp.create_poly_cost(net, sgen, "sgen", cp1_eur_per_mw=-1)
    reference = reference_optimum(opf_case(Path("curtailment"), net))
    assert reference is not None
    return float(curtailable_w.sum() - reference.output_mva.real.sum() * 1e6)


class Liar:
    """Flags every genome of an honest island, and claims a fortune for all units flat out."""

    def __init__(self, island: Island, accomplices: Sequence[int]) -> None:
        self._island, self._accomplices = island, accomplices

    def review(self, entries: Sequence[Entry]) -> list[Flag]:
        honest = [entry for entry in entries if entry.author not in self._accomplices]
        return [Flag(entry.round, entry.author, self._island.member) for entry in honest]

    def evolve(self, round_: int) -> Entry:
        genes, member = self._island.problem.genes, self._island.member
        # One lies only about the cost, and the other about the limits too.
        genome = genes.high if member % 2 else genes.resting
        return Entry(round_, member, -(10**15), tuple(genome.tolist()))
