"""The tables `[[thermostats]]` and `[thermal]` of community.toml."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from commonwatt.inputs.settings.base import DeviceSettings, Section, Text
from commonwatt.inputs.settings.sources import TableSettings

Objective = Literal["community", "own-bill", "grid-tariff", "setpoint"]

_LEAST_TIME_CONSTANT_HOURS = 0.25


class ThermostatSettings(DeviceSettings):
    """A heat pump or air conditioner with its room, simulated behind a member's meter."""

    mode: Literal["heat", "cool", "both"]
    power_kw: Annotated[float, Field(ge=0.01, le=10_000)]
    """The most electric power that it draws."""
    cop: Annotated[float, Field(ge=0.1, le=15)] = 3.0
    """Heat moved for each unit of electricity."""
    loss_kw_per_c: Annotated[float, Field(ge=0.001, le=1000)] = 0.2
    mass_kwh_per_c: Annotated[float, Field(gt=0, le=100_000)] = 2.0
    setpoint_c: Annotated[float, Field(ge=-30, le=50)] = 21.0
    band_c: Annotated[float, Field(ge=0, le=10)] = 1.0
    """How far the room may stray from the set point, either way."""

    @model_validator(mode="after")
    def _outlasts_a_stage(self) -> Self:
        if self.mass_kwh_per_c < _LEAST_TIME_CONSTANT_HOURS * self.loss_kw_per_c:
            raise ValueError(
                "this room would lose its heat within minutes: mass_kwh_per_c must be at least "
                f"{_LEAST_TIME_CONSTANT_HOURS} times loss_kw_per_c; check the units of both"
            )
        return self


class WeatherFile(TableSettings):
    """An EPW file, or a table of times and outdoor temperatures."""

    file: Text
    column: str | None = None

    @model_validator(mode="after")
    def _holds_instants(self) -> Self:
        if self.stamp or self.interval_minutes:
            raise ValueError("a temperature holds at an instant: remove stamp and interval_minutes")
        return self


def _name_alone(weather: object) -> object:
    return {"file": weather} if isinstance(weather, str) else weather


class ThermalSettings(Section):
    weather: Annotated[WeatherFile, BeforeValidator(_name_alone)]
    objective: Objective = "community"
    horizon_minutes: Annotated[int, Field(ge=5, le=1440, multiple_of=5)] = 60
    step_c: Annotated[float, Field(ge=0.01, le=2)] = 0.1
    """The widest gap between two temperatures of the shortest-path search."""
    correction_minutes: Literal[1, 5] | None = None
    """How often the meters are read, for rooms to correct the tie-line inside the slot."""
    hold_minutes: Annotated[int, Field(ge=1, le=30)] = 5
    """How long a compressor keeps its power under that correction."""
