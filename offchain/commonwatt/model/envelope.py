"""Operating envelopes: what households ask for before a slot, and what the operator grants.

Each device states its load at five stances, its *leeway*. The operator takes one stance for the
whole community, which may lie between two of them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.model.units import Bools, Floats, Ints

BOOST, SHED, WANTED, HOLD, ABSORB = range(5)
"""The stances: feed all that may be fed, draw only what cannot wait, do as the device wants, feed
nothing, and draw all that can be stored."""


def leeway(wanted_wh: Ints) -> Ints:
    """[stance, ...] of a load that cannot change."""
    return np.repeat(wanted_wh[None], ABSORB + 1, axis=0)


def at_stance(leeway_wh: Ints | Floats, stance: Floats) -> Floats:
    """[row, slot] from [stance, row, slot], with a stance for each slot."""
    reached = np.clip(stance - np.arange(ABSORB)[:, None], 0, 1)
    return np.asarray(leeway_wh[0] + (np.diff(leeway_wh, axis=0) * reached[:, None]).sum(axis=0))


@dataclass(frozen=True)
class Requests:
    """Arrays end in [member, slot]. Positive Wh are drawn."""

    last_wh: Ints
    """The meter in the slot before, had every device rested and nothing been cut."""
    least_wh: Ints
    """The least that it may come to in this slot, once an inverter has cut all that it can."""
    rise_wh: Ints
    """By how much it may rise."""
    peak_wh: Ints
    """Its largest export at about this time on the last days."""
    has_inverter: Bools
    """One that obeys an export cap."""
    leeway_wh: Ints
    """[stance]: of the devices that keep one power for the whole slot."""
    stored_wh: Ints
    """What its batteries want to draw, where they are paid for relief."""
    rooms_wh: Ints
    """[stance]: of thermostats, which may draw less than that."""
    rated_wh: Ints
    """The most that its thermostats can draw."""
    reactive_varh: Ints
    """Fed."""

    def at(self, slots: Ints | slice) -> Self:
        return type(self)(*(array[..., slots] for array in vars(self).values()))


@dataclass(frozen=True)
class Envelopes:
    """Arrays end in [slot]."""

    stance: Floats
    spare: Floats
    """How far thermostats may go from their load at that stance to their rating, from 0 to 1."""
    export_cap_wh: Ints
    """[member]: on the net export. MAX_WH where there is none."""
    relief_wh: Ints
    """[member]: what its batteries take that would have been cut. Negative for those that it
    would have been cut from, so each slot adds up to zero."""

    def at(self, slots: slice) -> Self:
        return type(self)(*(array[..., slots] for array in vars(self).values()))

    def relief_nano(self, export_micro: Ints, has_trades: bool) -> Ints:
        """[member, slot]: what each is owed. Exporters pass on what the grid pays for the energy
        that was saved, which they would not have got either had it been cut. Where batteries can
        trade they earn on that energy anyway, and get a third."""
        return np.asarray(
            self.relief_wh * (np.maximum(export_micro, 0) // (3 if has_trades else 1))
        )
