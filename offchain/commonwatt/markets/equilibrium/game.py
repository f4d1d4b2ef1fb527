"""The planning game: who can do what, and what it costs them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import MICRO, Bools, Floats

BOUND_MARGIN_KWH = 0.002
"""Each household keeps so far inside its part of a bound, so that whole Wh still keep it."""

_WASTE_KWH = 1e-5
_LEAST_PRICE = 0.01


@dataclass(frozen=True)
class GameRules:
    """What everyone knows. Arrays run over the slots."""

    import_price: Floats
    export_price: Floats
    """Never above the import price, or a household could buy and sell back without end."""
    fee: Floats
    """Never a premium, which would make a household's cost concave in what it buys."""
    is_open: Bools
    tie_line: float = 0.0
    """A household pays this, times the community's grid energy, times its own."""
    grid_min_kwh: float = -np.inf
    grid_max_kwh: float = np.inf
    wardrop: bool = False
    """Households take the price of the aggregate load as given, as if they could not move it."""

    @classmethod
    def of(
        cls, tariff: Tariff, rule: Rule, grid_range_wh: tuple[float, float], *, wardrop: bool
    ) -> Self:
        return cls(
            tariff.import_micro / MICRO,
            np.minimum(tariff.export_micro, tariff.import_micro) / MICRO,
            tariff.fee_micro.clip(min=0) * tariff.is_open / MICRO,
            tariff.is_open,
            rule.tie_line_micro / MICRO,
            grid_range_wh[0] / 1000,
            grid_range_wh[1] / 1000,
            wardrop,
        )

    @property
    def slots(self) -> int:
        return len(self.import_price)

    @cached_property
    def price_scale(self) -> float:
        """What tolerances and step sizes are measured against."""
        return max(float(np.abs(self.import_price).mean()), _LEAST_PRICE)

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.grid_min_kwh) or np.isfinite(self.grid_max_kwh))


@dataclass(frozen=True)
class Link:
    """Two members who may trade."""

    ends: tuple[int, int]
    limit_kwh: float = np.inf
    price: float | None = None
    """The agreed price. Without one, they trade at the price that the search finds."""

    def other(self, member: int) -> int:
        return self.ends[member == self.ends[0]]


@dataclass(frozen=True)
class Generation:
    """A slot's output costs `linear × kWh + quadratic × kWh²`."""

    max_kwh: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0


@dataclass(frozen=True)
class BatteryLimits:
    capacity_kwh: float
    power_kwh: float
    efficiency: float
    initial_kwh: float
    final_kwh: float
    """The least charge at the end. Without it a battery would be emptied for free."""

    def sides(self, stored_kwh: Floats, gain_kwh: Floats) -> Floats:
        """For each slot that wastes energy, the side to hold it to: 1 draws and −1 feeds. Else 0.

        A convex programme lets a battery draw and feed at once. Where energy costs less than
        nothing it would, to lose some, and a real battery following that plan would overfill.
        """
        honest_kwh = np.minimum(stored_kwh * self.efficiency, stored_kwh / self.efficiency)
        return np.where(stored_kwh < 0, -1.0, 1.0) * (honest_kwh - gain_kwh > _WASTE_KWH)


@dataclass(frozen=True)
class Prosumer:
    """What one household knows of itself, and tells nobody."""

    member: int
    load_kwh: Floats
    """What its meter is expected to record without the generator and the storage."""
    generation: Generation = Generation()
    storage: BatteryLimits | None = None


@dataclass(frozen=True)
class Strategy:
    """In every slot, `generated + grid + Σ bought = load + stored`."""

    generated_kwh: Floats
    stored_kwh: Floats
    """The battery's load: negative feeds."""
    grid_kwh: Floats
    bought_kwh: Floats
    """[link, slot], over the household's own links in their order. Negative is sold."""
    link_price: Floats
    """[link, slot]: the price at which both ends want just that much."""


def links_of(member: int, links: Sequence[Link]) -> list[Link]:
    return [link for link in links if member in link.ends]
