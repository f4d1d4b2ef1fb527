"""All that households and the coordinator tell each other in the search."""

from typing import Literal, NamedTuple

from commonwatt.model.units import Floats

Verdict = Literal["searching", "converged", "failed"]


class Call(NamedTuple):
    """From the coordinator to everyone: it opens a round, or ends the search."""

    round: int
    aggregate_kwh: Floats
    """The community's grid energy after the last round."""
    members: tuple[int, ...]
    """Who still takes part."""
    cut: tuple[tuple[int, int], ...]
    """Links on which an offer was lost. Both ends close them."""
    stiffness: float
    """The scale of everyone's step sizes, in currency per kWh²."""
    verdict: Verdict


class Offer(NamedTuple):
    """From a household to one neighbour."""

    round: int
    sender: int
    receiver: int
    bought_kwh: Floats
    """What the sender wants from the receiver."""
    bound_price: Floats
    """[bound, slot]: the sender's prices of the upper and the lower bound on the grid power.
    It has no rows if there are no bounds."""


class Report(NamedTuple):
    """From a household to the coordinator."""

    round: int
    sender: int
    grid_kwh: Floats
    gap_kwh: float
    """The most, in any slot, by which its trades and its neighbours' disagree."""
    unrest: float
    """The largest difference in price that still moved it, in currency per kWh."""
    unheard: tuple[int, ...] = ()
    """Neighbours whose offer did not come."""
