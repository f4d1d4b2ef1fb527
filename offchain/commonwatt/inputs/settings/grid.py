"""The tables `[grid]`, `[dispatch]` and `[[generators]]` of community.toml."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field, StrictInt, StrictStr

from commonwatt.inputs.settings.base import DeviceSettings, Price, Section
from commonwatt.model.dispatch import MAX_ROUNDS

# An hour of it still fits a reading.
_MAX_UNIT_KW = 8000

EnvelopeMode = Literal["batteries-first", "caps", "off"]


class GridSettings(Section):
    file: str
    """A pandapower network, saved as JSON."""
    buses: Mapping[str, StrictInt | StrictStr]
    """Each member's bus, by index or by name."""
    power_factor: Annotated[float, Field(ge=0.5, le=1)] = 0.95
    """Of imports. Meter files hold no reactive energy."""
    min_voltage_pu: Annotated[float, Field(gt=0, le=1)] | None = None
    """Like the next two, it replaces the limits in the file."""
    max_voltage_pu: Annotated[float, Field(ge=1, le=2)] | None = None
    max_loading_percent: Annotated[float, Field(gt=0, le=1000)] | None = None
    envelopes: EnvelopeMode = "batteries-first"
    """How the limits are kept in delivery."""


class DispatchSettings(Section):
    population: Annotated[int, Field(ge=8, le=1000)] = 20
    """Genomes on each island."""
    rounds: Annotated[int, Field(ge=1, le=MAX_ROUNDS)] = 3
    """How often islands exchange genomes for one slot."""
    generations: Annotated[int, Field(ge=1, le=1000)] = 5
    """In each round."""
    recency: Annotated[float, Field(gt=0, lt=1)] = 0.005
    experimentation: Annotated[float, Field(gt=0, lt=1)] = 0.1


class GeneratorSettings(DeviceSettings):
    """An hour at `p` kW costs `cost_fixed + cost_linear × p + cost_quadratic × p²`, if `p > 0`."""

    power_kw: Annotated[Decimal, Field(gt=0, le=_MAX_UNIT_KW, decimal_places=3)]
    reactive_kvar: Annotated[Decimal, Field(ge=0, le=_MAX_UNIT_KW, decimal_places=3)] = Decimal(0)
    """The most that it can feed or draw."""
    cost_fixed: Annotated[Price, Field(ge=0)] = Decimal(0)
    cost_linear: Annotated[Price, Field(ge=0)]
    cost_quadratic: Annotated[Price, Field(ge=0)] = Decimal(0)
    self_supply: bool = True
    """Whether its owner runs it against the grid's prices where no market dispatches it."""
