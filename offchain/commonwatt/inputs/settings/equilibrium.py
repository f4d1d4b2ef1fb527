"""The table `[equilibrium]` of community.toml."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from commonwatt.inputs.settings.base import Price, Section

_MAX_KW = 1_000_000


class LinkSettings(Section):
    """Two members who may trade with each other."""

    members: tuple[str, str]
    limit_kw: Annotated[float, Field(ge=0, le=_MAX_KW)] | None = None
    price: Price | None = None

    @model_validator(mode="after")
    def _joins_two(self) -> Self:
        if self.members[0] == self.members[1]:
            raise ValueError("members names one member twice: name two")
        return self


class EquilibriumSettings(Section):
    variant: Literal["nash", "wardrop"] = "nash"
    solver: Literal["distributed", "central"] = "distributed"
    max_rounds: Annotated[int, Field(ge=1)] = 5000
    grid_min_kw: Annotated[float, Field(ge=-_MAX_KW, le=_MAX_KW)] | None = None
    """Bounds on the community's net import. A negative one bounds its export."""
    grid_max_kw: Annotated[float, Field(ge=-_MAX_KW, le=_MAX_KW)] | None = None
    links: tuple[LinkSettings, ...] = ()
    """With none, anyone may trade with anyone."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        least, most = self.grid_min_kw, self.grid_max_kw
        if least is not None and most is not None and least >= most:
            raise ValueError(f"grid_min_kw ({least:g}) must be below grid_max_kw ({most:g})")
        pairs = [sorted(link.members) for link in self.links]
        for at, pair in enumerate(pairs):
            if pair in pairs[:at]:
                raise ValueError(f"links joins {pair[0]!r} and {pair[1]!r} twice: keep one")
        return self

    def grid_range_wh(self, slot_hours: float) -> tuple[float, float]:
        """The least and the most net import in a slot. An absent bound is infinite."""
        least_kw = -math.inf if self.grid_min_kw is None else self.grid_min_kw
        most_kw = math.inf if self.grid_max_kw is None else self.grid_max_kw
        return least_kw * 1000 * slot_hours, most_kw * 1000 * slot_hours
