"""household.toml: the settings of one agent. docs/guides/household.md explains it."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from commonwatt.inputs.settings.base import Section, Text, as_list
from commonwatt.inputs.settings.car import ChargerSettings
from commonwatt.inputs.settings.grid import GeneratorSettings
from commonwatt.inputs.settings.market import HomePrices
from commonwatt.inputs.settings.thermostat import ThermostatSettings
from commonwatt.model.registry import BATTERIES, DEVICES, GENERATORS

SINGLE_TABLES = {BATTERIES: "battery", GENERATORS: "generator"}
"""The kinds of device of which a household has one at most, and their tables here."""


def _topic(text: str) -> str:
    if re.search("[+#]", text) or len(text) > 1000:
        raise ValueError("should name one MQTT topic, without + or #")
    # A broker may hang up on these control characters too.
    if re.search(r"[\x80-\x9f]", text):
        raise ValueError("should be a text of one line")
    return text


def _topic_alone(value: object) -> object:
    return {"topic": value} if isinstance(value, str) else value


_Topic = Annotated[Text, AfterValidator(_topic)]


class Source(Section):
    """Where a number is published."""

    topic: _Topic
    path: Text | None = None
    """Keys and list indices, joined by points. Without it the whole message is the number."""
    time: Text | None = None
    """The path of the moment of measuring. Without it the message's arrival counts."""


_Source = Annotated[Source, BeforeValidator(_topic_alone)]
_Registers = Annotated[tuple[_Source, ...], BeforeValidator(as_list)]


class BrokerSettings(Section):
    url: Text
    password_file: Text | None = None
    ca_file: Text | None = None
    certificate_file: Text | None = None
    """A client certificate and its key, in one PEM file."""


class HomeMeter(Section):
    """Registers over MQTT, a P1 port, or a file to replay."""

    import_registers: _Registers = Field((), alias="import")
    export_registers: _Registers = Field((), alias="export")
    unit: Literal["Wh", "kWh"] | None = None
    p1: Text | None = None
    dsmr: Literal["2.2", "3", "4", "5", "5B"] = "5"
    file: Text | None = None
    history: Text | None = None
    """A download of earlier readings, which only the forecast uses."""
    member: Text | None = None
    """Whose readings to take, from a file of several."""
    max_gap_minutes: Annotated[int, Field(ge=1, le=1440)] = 30

    @property
    def sources(self) -> set[Source]:
        return {*self.import_registers, *self.export_registers}

    @property
    def topics(self) -> list[str]:
        return sorted({source.topic for source in self.sources})

    @property
    def is_timed(self) -> bool:
        """Whether every message of its registers says when it was measured."""
        timed = {source.topic for source in self.sources if source.time}
        return bool(timed) and len(timed) == len(self.topics)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        over_mqtt = bool(self.import_registers or self.export_registers)
        if sum((over_mqtt, bool(self.p1), bool(self.file))) != 1:
            raise ValueError("give one source: import and export for MQTT, or p1, or file")
        if over_mqtt and self.unit is None:
            raise ValueError('say what the registers count: add unit = "kWh" or unit = "Wh"')
        if self.unit and not over_mqtt:
            raise ValueError("unit is only for registers over MQTT: remove it")
        if self.file and self.history:
            raise ValueError("a replayed file is its own history: remove history")
        return self


class HomeBattery(Section):
    capacity_kwh: Annotated[float, Field(gt=0, le=10**6)]
    power_kw: Annotated[float, Field(gt=0, le=10**6)]
    efficiency: Annotated[float, Field(gt=0, le=1)] = 0.95
    shared: bool = False
    charge: _Source
    """In percent."""


class HomeGenerator(GeneratorSettings):
    # A class variable is no key of the file: all that it describes is the household's own.
    member: ClassVar[str] = ""  # type: ignore[misc]


class HomeThermostat(ThermostatSettings):
    member: ClassVar[str] = ""  # type: ignore[misc]
    temperature: _Source


class HomeCar(ChargerSettings):
    member: ClassVar[str] = ""  # type: ignore[misc]
    need: _Source
    """The kWh that it still needs, and 0 while it is not plugged in."""
    departure: _Source | None = None
    """In Unix seconds. While that lies ahead, it overrules `leaves`."""


class HouseholdSettings(Section):
    """Paths are relative to the file."""

    format: Literal[1] = 1
    deployment: Text = "deployment.json"
    rpc: Text | None = None
    key: Text = "key.json"
    meter_key: Text | None = None
    """Without one the agent posts no readings: the data provider does."""
    passphrase_file: Text | None = None
    journal: Text = "journal.sqlite"

    listen: Text = "127.0.0.1:7420"
    poll_seconds: Annotated[float, Field(ge=0.01, le=60)] = 1.0
    patience_seconds: Annotated[float, Field(ge=0.1, le=600)] = 10.0

    broker: BrokerSettings
    home_broker: BrokerSettings | None = None
    topic: _Topic | None = None
    discovery_topic: _Topic | Literal[False] = "homeassistant"

    meter: HomeMeter
    prices: HomePrices = HomePrices()
    battery: HomeBattery | None = None
    generator: HomeGenerator | None = None
    thermostats: tuple[HomeThermostat, ...] = ()
    cars: tuple[HomeCar, ...] = ()
    outdoor: _Source | None = None
    power: _Source | None = None
    """The meter's net import in W, where its registers come too seldom for the correction."""
    curtail: bool = False
    """Whether an inverter obeys the export limit."""
    curtailed: _Source | None = None
    """The W that it held back in the last slot, on average."""

    @property
    def joins_contests(self) -> bool:
        """Whether it has anything for the genetic algorithm to decide."""
        return bool(self.generator or self.curtail)

    @property
    def devices(self) -> dict[str, Sequence[Any]]:
        """The entries of each kind of device that the household has."""
        entries = {name: getattr(self, SINGLE_TABLES.get(name, name), None) for name in DEVICES}
        return {
            name: [units] if name in SINGLE_TABLES else units
            for name, units in entries.items()
            if units
        }

    @model_validator(mode="after")
    def _devices_can_work(self) -> Self:
        if self.thermostats and self.outdoor is None:
            raise ValueError(
                "thermostats need the outdoor temperature: add outdoor = TOPIC above the tables"
            )
        if self.curtailed and not self.curtail:
            raise ValueError(
                "curtailed is for an inverter that obeys the limit: add curtail = true"
            )
        if self.meter.file and (self.devices or self.curtail):
            raise ValueError(
                "meter.file: a replayed file cannot show what devices do: remove the devices, "
                "or take the meter from `commonwatt plant`"
            )
        return self
