"""What a genome is, what it costs and which limits it breaks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.grid.network import Complexes
from commonwatt.grid.power_flow import Flows, PowerFlow
from commonwatt.model.dispatch import Entry
from commonwatt.model.units import Bools, Floats, Ints

# An island keeps twice the distance from every limit that it demands of others, so that a
# difference in rounding between two computers never gets an honest genome flagged.
DEMANDED_MARGIN = 2e-6
KEPT_MARGIN = 2 * DEMANDED_MARGIN
_COST_TOLERANCE = 1e-7
_COST_TOLERANCE_NANO = 1000
_LEAST_GAIN = 1e-4


def is_cheaper(cost_nano: float, other_nano: float) -> bool:
    """By enough to be worth a message."""
    return cost_nano + _LEAST_GAIN * abs(cost_nano) + _COST_TOLERANCE_NANO < other_nano


@dataclass(frozen=True)
class Assessment:
    """Every number of a genome whose power flow does not converge is NaN."""

    cost_pieces_nano: Floats
    """[genome, piece]: smooth functions, of which the cost is the largest."""
    excess: Floats
    """[genome, limit]: negative where there is room."""

    @property
    def cost_nano(self) -> Floats:
        return np.asarray(self.cost_pieces_nano.max(axis=1))

    def violation(self, margin: float) -> Floats:
        """0 for a feasible genome, and infinite for one that does not converge."""
        total = np.maximum(self.excess + margin, 0).sum(axis=1)
        return np.where(np.isnan(total + self.cost_nano), np.inf, total)


@dataclass(frozen=True)
class Genes:
    """Arrays of [gene]: each unit's active output, and then each unit's reactive output."""

    low: Ints
    high: Ints
    least_running: Ints
    """A gene above 0 may not be below this."""
    unmanaged: Ints
    """What the units would do if nobody dispatched them."""

    @property
    def switched(self) -> Bools:
        """Where there is a gap between standing still and running."""
        return self.least_running > 1

    @property
    def resting(self) -> Ints:
        return np.asarray(np.clip(0, self.low, self.high))

    def nearest(self, wanted: Floats) -> Ints:
        """[genome, gene]: the closest that the units can do."""
        genes = np.rint(np.clip(wanted, self.low, self.high)).astype(np.int64)
        running = np.where(2 * genes >= self.least_running, self.least_running, 0)
        return np.where((genes > 0) & (genes < self.least_running), running, genes)


class Problem(ABC):
    def __init__(self, flow: PowerFlow, genes: Genes) -> None:
        self.flow, self.genes = flow, genes

    @abstractmethod
    def load_va(self, genomes: Floats | Ints) -> Complexes:
        """[genome, connection]"""

    @abstractmethod
    def price(self, genomes: Floats, flows: Flows) -> Assessment:
        """The cost, and any limits besides the feeder's."""

    def assess(self, genomes: Floats | Ints) -> Assessment:
        flows = self.flow.solve(self.load_va(genomes))
        priced = self.price(genomes.astype(np.float64), flows)
        return Assessment(
            np.where(flows.converged[:, None], priced.cost_pieces_nano, np.nan),
            np.hstack((self.flow.excess(flows), priced.excess)),
        )

    def verify(self, entries: Sequence[Entry]) -> Bools:
        """For each entry: the units can do it, it is feasible, and it costs what it claims."""
        true = np.array([len(entry.genes) == len(self.genes.low) for entry in entries], np.bool_)
        fitting = [entry for entry, fits in zip(entries, true, strict=True) if fits]
        if fitting:
            genomes = np.array([entry.genes for entry in fitting], np.int64)
            claimed_nano = np.array([entry.cost_nano for entry in fitting], np.float64)
            found = self.assess(genomes)
            true[true] = (
                (self.genes.nearest(genomes.astype(np.float64)) == genomes).all(axis=1)
                & (found.violation(DEMANDED_MARGIN) == 0)
                & np.isclose(claimed_nano, found.cost_nano, _COST_TOLERANCE, _COST_TOLERANCE_NANO)
            )
        return true

    def ranked(self, entries: Sequence[Entry]) -> list[Entry]:
        """The true entries, cheapest first, and of equals the earliest."""
        true = [entry for entry, ok in zip(entries, self.verify(entries), strict=True) if ok]
        return sorted(true, key=lambda entry: (entry.cost_nano, entry.round, entry.author))

    def genes_of(self, winner: Entry | None) -> Ints:
        """With no winner, the safe setting: every unit at rest, unless unmanaged is no worse."""
        if winner is not None:
            return np.array(winner.genes, np.int64)
        settings = np.stack((self.genes.unmanaged, self.genes.resting))
        violation = self.assess(settings).violation(0)
        return np.asarray(settings[np.argmin(violation)])
