"""The top level of community.toml."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import combinations
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from commonwatt.inputs.settings.base import Section, Text
from commonwatt.inputs.settings.battery import BatterySettings
from commonwatt.inputs.settings.car import CarSettings
from commonwatt.inputs.settings.deployment import DeploymentSettings
from commonwatt.inputs.settings.equilibrium import EquilibriumSettings
from commonwatt.inputs.settings.grid import DispatchSettings, GeneratorSettings, GridSettings
from commonwatt.inputs.settings.invoice import InvoiceSettings, require_payable
from commonwatt.inputs.settings.market import AuctionSettings, MemberSettings, SettlementSettings
from commonwatt.inputs.settings.sources import MeterSettings, TariffSettings
from commonwatt.inputs.settings.thermostat import ThermalSettings, ThermostatSettings
from commonwatt.model.choices import MarketName
from commonwatt.model.errors import InputError
from commonwatt.model.registry import DEVICES, MARKETS


class Settings(Section):
    format: Literal[1] = 1
    name: str
    timezone: ZoneInfo
    currency: str = "EUR"
    interval_minutes: Annotated[int, Field(ge=1, le=60)] = 15
    market: MarketName | None = None

    tariff: TariffSettings
    meters: tuple[MeterSettings, ...] = ()
    members_file: Text | None = None
    """A table whose rows `load_settings` adds to the members."""
    members: tuple[MemberSettings, ...] = ()
    settlement: SettlementSettings = SettlementSettings()
    auction: AuctionSettings = AuctionSettings()
    equilibrium: EquilibriumSettings = EquilibriumSettings()
    dispatch: DispatchSettings = DispatchSettings()
    grid: GridSettings | None = None
    generators: tuple[GeneratorSettings, ...] = ()
    batteries: tuple[BatterySettings, ...] = ()
    cars: tuple[CarSettings, ...] = ()
    thermostats: tuple[ThermostatSettings, ...] = ()
    thermal: ThermalSettings | None = None
    deployment: DeploymentSettings = DeploymentSettings()
    invoice: InvoiceSettings | None = None

    @field_validator("interval_minutes")
    @classmethod
    def _divides_a_day(cls, minutes: int) -> int:
        if 1440 % minutes:
            raise ValueError("must divide a day evenly, as 1, 5, 15, 30 and 60 do")
        return minutes

    @model_validator(mode="after")
    def _pool_rules_have_no_use_charges(self) -> Self:
        if setting := self.pool_only_setting:
            for key, plain in (("tie_line", 0), ("exponent", 1)):
                if (stated := getattr(self.settlement, key)) != plain:
                    raise ValueError(
                        f"settlement.{key}: it is {stated}, but {setting} needs {key} = {plain}: "
                        "remove one of the two"
                    )
        return self

    @model_validator(mode="after")
    def _private_bills_can_be_proved(self) -> Self:
        stated, minutes = self.deployment, self.interval_minutes
        days = stated.correction_window_seconds // 86_400
        for key, is_unfit, need in (
            ("settlement.key", self.settlement.key == "static", 'the key "dynamic" or "operator"'),
            ("deployment.token", stated.token is not None, "payment by bank transfer"),
            ("deployment.provider", stated.provider == "none", "a data provider"),
            ("interval_minutes", minutes < 15, "slots of 15 minutes or more"),
            # Two months can share a period, whose tariff must stay open until both are billed.
            ("deployment.correction_window", days < 62, "a window of 62 days or more"),
        ):
            if stated.private and is_unfit:
                raise ValueError(f"{key}: deployment.private needs {need}: change one of the two")
        return self

    @model_validator(mode="after")
    def _corrections_fit_the_slots(self) -> Self:
        minutes = self.thermal and self.thermal.correction_minutes
        if minutes and (self.interval_minutes % minutes or self.interval_minutes == minutes):
            raise ValueError(
                f"thermal.correction_minutes: slots of {self.interval_minutes} minutes do not "
                f"divide into several steps of {minutes}: remove it, or change interval_minutes"
            )
        return self

    @model_validator(mode="after")
    def _shares_fit_the_key(self) -> Self:
        holders = [entry for entry in self.members if entry.shares_from]
        if self.settlement.key == "static" and not holders:
            raise ValueError(
                'settlement.key: "static" divides the energy by shares, but no member has one: '
                "add share = 12.5, in percent, under each [[members]]"
            )
        # The sum can only rise on a day on which a share or a membership begins.
        days = {day for entry in holders for day in (*entry.shares_from, entry.joined or date.min)}
        for day in sorted(days):
            if (percent := sum(entry.share_on(day) for entry in holders)) > 100:
                when = "" if day == date.min else f" on {day}"
                raise ValueError(
                    f"members: their shares add up to {percent}{when}: lower them to 100 at most"
                )
        return self

    @model_validator(mode="after")
    def _invoices_can_be_paid(self) -> Self:
        if self.invoice:
            require_payable(self.invoice, self.currency, {one.id: one for one in self.members})
        return self

    @model_validator(mode="after")
    def _a_meter_has_one_member_at_a_time(self) -> Self:
        entries = {entry.id: entry for entry in self.members}
        for meter, owners in self.meter_owners.items():
            for one, other in combinations((entries[owner] for owner in owners), 2):
                first = max(one.joined or date.min, other.joined or date.min)
                if first <= min(one.left or date.max, other.left or date.max):
                    raise ValueError(
                        f"members: {one.id!r} and {other.id!r} both have the meter {meter}: give "
                        "it to one, or state when one left and the other joined"
                    )
        return self

    @property
    def meter_owners(self) -> dict[str, list[str]]:
        """The members of each meter that `members` names. With a change of tenant it has two."""
        owners: dict[str, list[str]] = {}
        for entry in self.members:
            for meter in dict.fromkeys(entry.meters):
                owners.setdefault(meter, []).append(entry.id)
        return owners

    def entries_of(self, ids: Iterable[str]) -> tuple[MemberSettings, ...]:
        """Each member's entry, or an empty one where `members` has none."""
        stated = {entry.id: entry for entry in self.members}
        return tuple(stated.get(name) or MemberSettings(id=name) for name in ids)

    @property
    def named_members(self) -> set[str]:
        """Those that have an entry or a device."""
        owners = (unit.meter for units in self.devices.values() for unit in units)
        return {*(entry.id for entry in self.members), *owners}

    @property
    def pool_only_setting(self) -> str | None:
        """A setting in force that only the pool can bill by, as a message names it."""
        if self.settlement.key != "dynamic":
            return f'settlement.key = "{self.settlement.key}"'
        if self.tariff.shared is not None:
            return "tariff.shared"
        return "deployment.private" if self.deployment.private else None

    def market_for(self, asked: MarketName | None = None) -> MarketName:
        """The market of a run or a deployment: the one asked for, the file's, or the default."""
        setting = self.pool_only_setting
        market = asked or self.market or ("pool" if setting else "auction")
        if setting and market != "pool":
            raise InputError(
                f'market: {setting} is for the pool, but the market is "{market}": '
                'choose "pool", or remove that setting'
            )
        return market

    @property
    def devices(self) -> dict[str, Sequence[Any]]:
        """The entries of each kind of device that the community has."""
        return {name: units for name in DEVICES if (units := getattr(self, name))}

    def has_genomes(self, market: str) -> bool:
        """Whether the genetic algorithm may run: to clear the market, or to relieve the feeder."""
        return MARKETS[market].has_contests or self.grid is not None

    def period_slots(self, market: str) -> int:
        """A single slot for real-time dispatch; else a day, or a week under a week-ahead gate."""
        if MARKETS[market].has_contests:
            return 1
        days = 7 if market == "auction" and self.auction.gate == "week-ahead" else 1
        return days * 1440 // self.interval_minutes
