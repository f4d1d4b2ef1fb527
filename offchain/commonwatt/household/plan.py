"""What households know of a period, and what they mean to do in it.

Arrays have a row for each household that this process acts for: all in a run, one in an agent.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.household.pool_prices import PoolPrices
from commonwatt.model.dispatch import Bid, SetPoints
from commonwatt.model.registry import GENERATORS
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Trades
from commonwatt.model.units import Bools, Ints


@dataclass(frozen=True)
class Period:
    """Arrays run over this period's slots."""

    index: int
    span: slice
    """Its slots in the context's timeline."""
    measured: int
    """When it is planned, the slots before this one have been measured."""
    now: int
    """When it is planned."""
    timeline: Timeline
    tariff: Tariff
    enrolled: Bools
    pool: PoolPrices
    spent_nano: tuple[int, ...]
    """Each household's settled bills so far."""
    may_buy: bool = True
    deadline: int = 0
    """Until when the step at hand may wait for neighbours and sensors."""

    def columns(self, slots: Ints) -> Ints:
        """Each slot's place in the period. One outside it takes the nearest place."""
        return np.asarray(np.clip(slots - self.span.start, 0, self.timeline.slots - 1))


@dataclass(frozen=True)
class Plan:
    """Arrays of [household, slot]. Positive Wh are drawn from the feeder."""

    forecast_wh: Ints
    """What the meters are expected to record with every device at rest."""
    device_wh: Mapping[str, Ints] = field(default_factory=dict)
    """What each kind of device means to add."""
    own_limit_micro: Mapping[int, Ints] = field(default_factory=dict)
    """By row: limits that a device sets in place of the household's usual ones."""
    notes: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Whatever else a device or the market needs later. An agent's journal keeps it."""
    bids: tuple[Bid, ...] = ()
    is_firm: bool = False
    """A market or the feeder relies on these very loads, so no device plans again."""
    set_points: SetPoints | None = None
    """From the period's contests, once they are decided."""

    @cached_property
    def net_wh(self) -> Ints:
        return sum(self.device_wh.values(), self.forecast_wh)

    @property
    def curtailable_wh(self) -> Ints:
        """The export that comes from generation. A battery's would leave it all the same."""
        made_wh = np.maximum(-self.forecast_wh, 0) - self.load_of(GENERATORS)
        return np.asarray(np.clip(-self.net_wh, 0, made_wh))

    def load_of(self, device: str) -> Ints:
        load_wh = self.device_wh.get(device)
        return np.zeros_like(self.forecast_wh) if load_wh is None else load_wh

    def with_device(self, device: str, load_wh: Ints) -> "Plan":
        return replace(self, device_wh={**self.device_wh, device: load_wh})

    def with_notes(self, **notes: NDArray[Any]) -> "Plan":
        return replace(self, notes={**self.notes, **notes})

    def with_contests(self, by_slot: Mapping[int, SetPoints]) -> "Plan":
        """Generators add what their bids have won. Where exports are cut, one that runs for its
        owner gives way before the sun does, as it burns fuel."""
        points = SetPoints.none(*self.forecast_wh.shape)
        for slot, decided in by_slot.items():
            for table, column in zip(points, decided, strict=True):
                table[:, slot] = column
        own_wh = -self.load_of(GENERATORS)
        made_wh = points.generated_wh + np.maximum(own_wh - points.curtailed_wh, 0)
        return replace(self.with_device(GENERATORS, -made_wh), set_points=points)


@dataclass(frozen=True)
class Delivery:
    """A stretch of time that needs set-points: a whole period in a run, one step in an agent."""

    period: Period
    plan: Plan
    trades: Trades
    start: int
    end: int

    @property
    def slots(self) -> slice:
        """Those of the period that it overlaps."""
        return slice(*self.period.timeline.overlapping(self.start, self.end))
