"""The top level of community.toml."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from commonwatt.inputs.settings.base import Section
from commonwatt.inputs.settings.deployment import DeploymentSettings
from commonwatt.inputs.settings.grid import DispatchSettings, GeneratorSettings, GridSettings
from commonwatt.inputs.settings.market import AuctionSettings, MemberSettings, SettlementSettings
from commonwatt.inputs.settings.sources import MeterSettings, TariffSettings
from commonwatt.inputs.settings.storage import BatterySettings, EquilibriumSettings
from commonwatt.inputs.settings.thermal import ThermalSettings, ThermostatSettings


class Settings(Section):
    format: Literal[1] = 1
    name: str
    timezone: ZoneInfo
    currency: str = "EUR"
    interval_minutes: Annotated[int, Field(ge=1, le=60)] = 15

    tariff: TariffSettings
    meters: tuple[MeterSettings, ...] = ()
    members: tuple[MemberSettings, ...] = ()
    settlement: SettlementSettings = SettlementSettings()
    auction: AuctionSettings = AuctionSettings()
    equilibrium: EquilibriumSettings = EquilibriumSettings()
    dispatch: DispatchSettings = DispatchSettings()
    grid: GridSettings | None = None
    generators: tuple[GeneratorSettings, ...] = ()
    batteries: tuple[BatterySettings, ...] = ()
    thermostats: tuple[ThermostatSettings, ...] = ()
    thermal: ThermalSettings | None = None
    deployment: DeploymentSettings = DeploymentSettings()

    @field_validator("interval_minutes")
    @classmethod
    def _divides_a_day(cls, minutes: int) -> int:
        if 1440 % minutes:
            raise ValueError("must divide a day evenly, as 1, 5, 15, 30 and 60 do")
        return minutes

    def has_genomes(self, market: str) -> bool:
        """Whether the genetic algorithm may run: to clear the market, or to relieve the feeder."""
        return market == "dispatch" or self.grid is not None

    def period_slots(self, market: str) -> int:
        """A single slot for real-time dispatch; else a day, or a week under a week-ahead gate."""
        if market == "dispatch":
            return 1
        days = 7 if market == "auction" and self.auction.gate == "week-ahead" else 1
        return days * 1440 // self.interval_minutes
