"""All that households and the operator tell each other beside the chain. Members are numbers."""

from dataclasses import dataclass
from typing import Annotated, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.inputs.settings.thermostat import Objective
from commonwatt.ledger.state.fields import SignedWh, Uint16, Wh

_Amount = Annotated[float, Field(ge=-1e12, le=1e12)]
_Size = Annotated[float, Field(ge=0, le=1e12)]
_Watts = Annotated[int, Field(ge=-(2**31), le=2**31)]


class Body(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


Said = TypeVar("Said", bound=Body)


@dataclass(frozen=True)
class Stream(Generic[Said]):
    """A kind of message. In a stream, each sender's messages follow one another in time."""

    name: str
    body: type[Said]
    is_direct: bool = False
    """Each message has one receiver."""


class Rules(Body):
    """The community's settings that households need, and that the chain does not hold."""

    objective: Objective = "community"
    horizon_minutes: Annotated[int, Field(ge=5, le=1440, multiple_of=5)] = 60
    step_c: Annotated[float, Field(ge=0.01, le=2)] = 0.1
    dispatch: DispatchSettings = DispatchSettings()
    grid_min_wh: _Amount | None = None
    grid_max_wh: _Amount | None = None


class Storage(Body):
    """Just enough to give each battery its turn, and its part of the tie-line."""

    shared: bool
    power_wh: Wh
    slots_to_fill: _Size


class Forecast(Body):
    """What a household expects at its meter, before its thermostats and its battery."""

    net_wh: list[SignedWh]
    has_rooms: bool
    battery: Storage | None


class SlotForecast(Body):
    """The same, as a slot begins."""

    next_wh: SignedWh
    """This slot without the battery, foreseen from the last one."""
    net_wh: list[SignedWh]
    """From this slot on, without the thermostats."""
    traded_wh: list[SignedWh]
    has_rooms: bool
    battery: Storage | None


class Schedule(Body):
    """A turn in the thermostat game."""

    net_w: list[_Watts]
    traded_w: list[_Watts]


class Load(Body):
    """What a household's thermostats, or its battery, will add to its forecast."""

    load_wh: list[SignedWh]


class Intent(Body):
    """A household's plan for a period, which the operator checks against the feeder."""

    net_wh: list[SignedWh]
    curtailable_wh: list[Wh]


class Edge(Body):
    ends: tuple[Uint16, Uint16]
    limit_kwh: _Size | None
    price: _Amount | None


class Opening(Body):
    """The graph and the variant of an equilibrium search."""

    wardrop: bool
    links: list[Edge]


class SearchCall(Body):
    aggregate_kwh: list[_Amount]
    members: list[Uint16]
    cut: list[tuple[Uint16, Uint16]]
    stiffness: _Size
    verdict: Literal["searching", "converged", "failed"]


class SearchOffer(Body):
    bought_kwh: list[_Amount]
    bound_price: list[list[_Size]]


class SearchReport(Body):
    grid_kwh: list[_Amount]
    gap_kwh: _Size
    unrest: _Size
    unheard: list[Uint16]


RULES = Stream("rules", Rules)

FORECAST = Stream("forecast", Forecast)
ROOMS_PLAN = Stream("rooms-plan", Schedule)
ROOMS_LOAD = Stream("rooms-load", Load)
BATTERY_PLAN = Stream("battery-plan", Load)
INTENT = Stream("intent", Intent)

SLOT_FORECAST = Stream("pulse", SlotForecast)
ROOMS_STAGE = Stream("rooms-stage", Schedule)
BATTERY_SLOT = Stream("battery-slot", Load)

OPENING = Stream("opening", Opening)
CALL = Stream("call", SearchCall)
OFFER = Stream("offer", SearchOffer, is_direct=True)
REPORT = Stream("report", SearchReport)
