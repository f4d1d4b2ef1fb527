"""All that households and the coordinator tell each other in the search.

They are plain data in one process, and are checked against these types when they have travelled.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from commonwatt.household.messages import Amount, Size
from commonwatt.ledger.state.fields import Uint16
from commonwatt.model.units import Floats

Verdict = Literal["searching", "converged", "failed"]


def _array_of(lists: Any) -> PlainValidator:
    check = TypeAdapter(lists).validate_python
    return PlainValidator(lambda values: np.array(check(values), np.float64))


_AS_LISTS = PlainSerializer(np.ndarray.tolist, return_type=Any)
_BySlot = Annotated[Floats, _array_of(list[Amount]), _AS_LISTS]


@dataclass
class Call:
    """From the coordinator to everyone: it opens a round, or ends the search."""

    aggregate_kwh: _BySlot
    """The community's grid energy after the last round."""
    members: tuple[Uint16, ...]
    """Who still takes part."""
    cut: tuple[tuple[Uint16, Uint16], ...]
    """Links on which an offer was lost. Both ends close them."""
    stiffness: Size
    """The scale of everyone's step sizes, in currency per kWh²."""
    verdict: Verdict


@dataclass
class Offer:
    """From a household to one neighbour."""

    bought_kwh: _BySlot
    """What the sender wants from the receiver."""
    bound_price: Annotated[Floats, _array_of(list[list[Size]]), _AS_LISTS]
    """[bound, slot]: the sender's prices of the upper and the lower bound on the grid power.
    It has no rows if there are no bounds."""


@dataclass
class Report:
    """From a household to the coordinator."""

    grid_kwh: _BySlot
    gap_kwh: Size
    """The most, in any slot, by which its trades and its neighbours' disagree."""
    unrest: Size
    """The largest difference in price that still moved it, in currency per kWh."""
    unheard: tuple[Uint16, ...] = ()
    """Neighbours whose offer did not come."""
