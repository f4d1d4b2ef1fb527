"""Prices over intervals of any length, and their mean in each slot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Bools, Ints

NANO_PER_MICRO = 1000


@dataclass(frozen=True)
class Curve:
    starts: Ints
    ends: Ints
    price_nano: Ints
    """Billionths of the currency per kWh, so that a price is rounded only once, for its slot."""

    @classmethod
    def joined(cls, curves: Sequence["Curve"]) -> "Curve":
        """In order, and with exact duplicates once."""
        rows = [np.column_stack((c.starts, c.ends, c.price_nano)) for c in curves]
        return cls(*np.unique(np.concatenate(rows), axis=0).T)

    def first_clash(self, timeline: Timeline) -> int | None:
        """The first instant on the timeline that has two prices. The curve is in order."""
        later = self.starts[1:]
        clashes = later < np.maximum.accumulate(self.ends)[:-1]
        clashes &= (self.ends[1:] > timeline.start) & (later < timeline.end)
        return int(later[clashes][0]) if clashes.any() else None

    def slot_prices(self, timeline: Timeline) -> tuple[Ints, Bools]:
        """Each slot's mean price in millionths, and whether all of the slot has a price."""
        edges = np.append(timeline.starts(), timeline.end)
        cuts = np.union1d(edges, np.append(self.starts, self.ends).clip(edges[0], edges[-1]))
        current = np.searchsorted(self.starts, cuts[:-1], "right") - 1
        priced = np.append(self.ends, edges[0])[current] > cuts[:-1]
        weighted = np.append(self.price_nano, 0)[current] * np.diff(cuts)
        firsts = np.searchsorted(cuts, edges[:-1])
        sums, divisor = np.add.reduceat(weighted, firsts), timeline.slot_seconds * NANO_PER_MICRO
        nearest = np.sign(sums) * ((np.abs(sums) + divisor // 2) // divisor)
        return nearest, np.logical_and.reduceat(priced, firsts)
