"""The table `[[cars]]` of community.toml."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from commonwatt.inputs.settings.base import DeviceSettings, Text
from commonwatt.inputs.settings.sources import MinuteOfDay

MAX_NEED_KWH = 2000


class ChargerSettings(DeviceSettings):
    """A charger, and the car's usual day if it has one."""

    power_kw: Annotated[float, Field(ge=0.1, le=1000)]
    phases: Literal[1, 2, 3] | None = None
    """By default one up to 7.4 kW, and three above."""
    min_current_a: Annotated[int, Field(ge=1, le=1000)] = 6
    arrives: MinuteOfDay | None = None
    leaves: MinuteOfDay | None = None
    need_kwh: Annotated[float, Field(ge=0, le=MAX_NEED_KWH)] | None = None
    """At the meter, by each departure."""
    charging: Literal["smart", "at-once"] = "smart"

    @property
    def usual_day(self) -> tuple[int, int, float] | None:
        if self.arrives is None or self.leaves is None or self.need_kwh is None:
            return None
        return self.arrives, self.leaves, self.need_kwh

    @model_validator(mode="after")
    def _has_a_whole_day(self) -> Self:
        if (self.arrives, self.need_kwh) != (None, None) and not self.usual_day:
            raise ValueError("a usual day takes arrives, leaves and need_kwh: give all three")
        if self.usual_day and (self.usual_day[0] - self.usual_day[1]) % 1440 == 0:
            raise ValueError("arrives and leaves are the same time: correct one")
        return self


class CarSettings(ChargerSettings):
    stays: Text | None = None
    """A table of arrivals, departures and needs."""

    @model_validator(mode="after")
    def _says_when_it_is_there(self) -> Self:
        if (self.leaves is not None) if self.stays else not self.usual_day:
            raise ValueError('give either arrives, leaves and need_kwh, or stays = "car.csv"')
        return self
