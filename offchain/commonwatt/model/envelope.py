"""Operating envelopes: what households ask for before a slot, and what the operator grants.

Each device states its load at five stances, its *leeway*. The operator takes one stance for the
whole community, which may lie between two of them. Only chargers take turns instead.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.model.units import Bools, Floats, Ints

BOOST, SHED, WANTED, HOLD, ABSORB = range(5)
"""The stances: feed all that may be fed, draw only what cannot wait, do as the device wants, feed
nothing, and draw all that can be stored."""

MOST_URGENT = 1000
"""The urgency of a device that must run at full power from now on."""


def leeway(wanted_wh: Ints) -> Ints:
    """[stance, ...] of a load that cannot change."""
    return np.repeat(wanted_wh[None], ABSORB + 1, axis=0)


def at_stance(leeway_wh: Ints | Floats, stance: Floats) -> Floats:
    """[row, slot] from [stance, row, slot], with a stance for each row and slot."""
    reached = np.clip(stance - np.arange(ABSORB)[:, None, None], 0, 1)
    return np.asarray(leeway_wh[0] + (np.diff(leeway_wh, axis=0) * reached).sum(axis=0))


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
    rooms_wh: Ints
    """[stance]: of thermostats, which may draw less than that."""
    rated_wh: Ints
    """The most that its thermostats can draw."""
    reactive_varh: Ints
    """Fed."""
    urgency: Ints
    """Above 0 where it has a device that cannot run at a small share of its load."""

    def stances(self, stance: Floats | float) -> Floats:
        """Each member's, where the community's is `stance`.

        An equal share of too little room would leave every charger below its least current. So
        they are cut back one after another, the least urgent first.
        """
        common, is_queued = stance + np.zeros(self.urgency.shape), self.urgency > 0
        if not is_queued.any():
            return common
        place = np.argsort(-self.urgency, axis=0, kind="stable").argsort(axis=0)
        whole, part = np.divmod(common, 1)
        own = whole + np.clip(part * is_queued.sum(axis=0) - place, 0, 1)
        return np.where(is_queued & (common < WANTED), own, common)

    def at(self, slots: Ints | slice) -> Self:
        return type(self)(*(array[..., slots] for array in vars(self).values()))


@dataclass(frozen=True)
class Envelopes:
    """Arrays end in [slot]."""

    stance: Floats
    """[member]"""
    spare: Floats
    """How far thermostats may go from their load at that stance to their rating, from 0 to 1."""
    export_cap_wh: Ints
    """[member]: on the net export. MAX_WH where there is none."""

    @property
    def overrules(self) -> Bools:
        """Where some device may not do as it wants."""
        return np.asarray((self.stance != WANTED).any(axis=0))

    def at(self, slots: slice) -> Self:
        return type(self)(*(array[..., slots] for array in vars(self).values()))
