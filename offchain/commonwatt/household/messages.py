"""What households and the operator tell each other beside the chain. Members are numbers.

Devices and markets add streams of their own.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Generic, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.grid import DispatchSettings, EnvelopeMode
from commonwatt.inputs.settings.thermostat import Objective
from commonwatt.ledger.state.fields import SignedWh, Wh
from commonwatt.model.registry import MARKETS, MarketKind
from commonwatt.model.units import MAX_WH, Ints

OPERATOR = -1
"""The operator's number as a sender."""
_UNBOUNDED = (-math.inf, math.inf)

Amount = Annotated[float, Field(ge=-1e12, le=1e12, allow_inf_nan=False)]
Size = Annotated[float, Field(ge=0, le=1e12, allow_inf_nan=False)]


class Body(BaseModel):
    """Unknown fields are passed over, so that a later version may add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


Said = TypeVar("Said")


@dataclass(frozen=True)
class Stream(Generic[Said]):
    """A kind of message. In a stream, each sender's messages follow one another in time."""

    name: str
    body: type[Said]
    is_direct: bool = False
    """Each message has one receiver."""


class Turn(NamedTuple):
    """What a message is about."""

    moment: int
    """When its period, slot or stage starts."""
    round: int = 0


class Messenger:
    """The way to members in other processes. A run has none, so this one reaches nobody."""

    def say(
        self,
        stream: Stream[Said],
        turn: Turn,
        body: Said,
        receiver: int | None = None,
        retain: bool = False,
    ) -> None:
        """A retained message also reaches those who connect later."""

    async def gather(
        self,
        stream: Stream[Said],
        turn: Turn,
        senders: Collection[int],
        deadline: int,
        patience: float = 1,
    ) -> dict[int, Said]:
        """What `senders` say before the market's clock shows `deadline`, and within so many times
        the usual patience. One that says nothing is not waited for until it is heard again."""
        return {}

    def expect_everyone(self) -> None:
        """Wait again for those who have been silent."""


class SharedSettings(Body):
    """The community's settings that households need, and that the chain does not hold."""

    objective: Objective = "community"
    horizon_minutes: Annotated[int, Field(ge=5, le=1440, multiple_of=5)] = 60
    step_c: Annotated[float, Field(ge=0.01, le=2)] = 0.1
    correction_minutes: Literal[1, 5] | None = None
    hold_minutes: Annotated[int, Field(ge=1, le=30)] = 5
    dispatch: DispatchSettings = DispatchSettings()
    grid_min_wh: Amount | None = None
    grid_max_wh: Amount | None = None
    envelopes: EnvelopeMode = "off"

    @classmethod
    def of(cls, settings: Settings, market: str) -> Self:
        least_wh, most_wh = settings.equilibrium.grid_range_wh(settings.interval_minutes / 60)
        bounded = MARKETS[market].has_grid_bounds and (least_wh, most_wh) != _UNBOUNDED
        without_feeder: EnvelopeMode = "batteries-first" if bounded else "off"
        return cls(
            **(settings.thermal.model_dump(exclude={"weather"}) if settings.thermal else {}),
            dispatch=settings.dispatch,
            grid_min_wh=least_wh if math.isfinite(least_wh) else None,
            grid_max_wh=most_wh if math.isfinite(most_wh) else None,
            envelopes=settings.grid.envelopes if settings.grid else without_feeder,
        )

    @property
    def correction_seconds(self) -> int:
        """0 if rooms do not correct inside the slot. They do so only for the community."""
        return 60 * (self.correction_minutes or 0) * (self.objective == "community")

    @property
    def grid_range_wh(self) -> tuple[float, float]:
        least, most = self.grid_min_wh, self.grid_max_wh
        return -math.inf if least is None else least, math.inf if most is None else most

    def grid_range_in(self, market: MarketKind) -> tuple[float, float]:
        return self.grid_range_wh if market.has_grid_bounds else _UNBOUNDED


class BatterySize(Body):
    """Just enough to give each battery its turn, and its part of the tie-line."""

    shared: bool
    power_wh: Wh
    slots_to_fill: Size


class Neighbour(Body):
    """Which devices of a household take turns with those of others."""

    has_rooms: bool = False
    has_cars: bool = False
    battery: BatterySize | None = None


class Forecast(Neighbour):
    """What a household expects at its meter, before a gate."""

    net_wh: list[SignedWh]
    """Over the period and the day after it, with every device at rest."""
    load_wh: list[SignedWh] = Field(default_factory=list)
    """Over the period: what its devices add that plan alone."""


class SlotForecast(Neighbour):
    """What a household expects at its meter, as a slot begins."""

    next_wh: Annotated[float, Field(ge=-MAX_WH - 1, le=MAX_WH)]
    """The nowcast of this slot, without cars and battery."""
    net_wh: list[SignedWh]
    """From this slot on, steadily, and without the thermostats."""


class Surprise(Body):
    """What a household drew in the last step beyond its steady forecast, with devices left out."""

    power_w: Amount


class Load(Body):
    """What a household's thermostats, cars or battery will add to its forecast."""

    load_wh: list[SignedWh]


class Intent(Body):
    """A household's plan for a period, which the operator checks against the feeder."""

    net_wh: list[SignedWh]
    curtailable_wh: list[Wh]


RULES = Stream("rules", SharedSettings)
FORECAST = Stream("forecast", Forecast)
SLOT_FORECAST = Stream("pulse", SlotForecast)
SURPRISE = Stream("surprise", Surprise)
ROOMS_LOAD = Stream("rooms-load", Load)
INTENT = Stream("intent", Intent)


def as_message(energy_wh: Ints) -> list[int]:
    """Within what a meter can state, which is all that neighbours take."""
    return np.clip(energy_wh, -MAX_WH, MAX_WH).tolist()  # type: ignore[no-any-return]
