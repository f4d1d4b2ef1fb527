"""All that devices and markets see of the world.

A run backs it with arrays, and acts for every household at once. An agent backs it with its
journal and its broker, and acts for one. What may have to wait for a neighbour or a sensor is a
coroutine, which in a run never waits.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel

from commonwatt.household.forecast import Method, forecast_wh, steady_wh
from commonwatt.household.messages import Messenger, Neighbour, SharedSettings
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.model.registry import MarketKind, device_class
from commonwatt.model.rule import Rule
from commonwatt.model.stays import Stays
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Trades
from commonwatt.model.units import Bools, Floats, Ints

if TYPE_CHECKING:
    from commonwatt.household.bidding import Bidder
    from commonwatt.household.device import Device

Note = TypeVar("Note", bound=BaseModel)


@dataclass(frozen=True)
class Expectation:
    """What the whole community's meters are expected to record. Arrays are [member, slot]."""

    net_wh: Ints | Floats
    available: Bools
    """Where a member belongs to the community, and in a nowcast has a meter that works."""
    neighbours: Mapping[int, Neighbour] = field(default_factory=dict)
    """The members in other processes that were heard. The silent count as zeros."""


@dataclass(eq=False)
class Context(ABC):
    """Slots count along `timeline`. "Own" households are those that this process acts for."""

    members: Sequence[int]
    """The own households' numbers, by row."""
    market: MarketKind
    rule: Rule
    zone: ZoneInfo
    timeline: Timeline
    span: slice
    """The slots in which the market runs."""
    has_foresight: bool
    """Forecasts are perfect, and the future may be asked for."""
    messenger: Messenger
    devices: dict[str, "Device"] = field(default_factory=dict)
    """In the order in which they decide."""
    room_wh: Ints | None = None
    """What all batteries together should keep free for the feeder, by slot of the market's day."""
    charger_share: float = 1.0
    """The share of their power at which the feeder can carry all chargers at once."""

    def install(self, units: Mapping[str, Sequence[tuple[int, Any]]]) -> None:
        """For each kind of device: each unit's row, and its settings."""
        devices = [device_class(name)(name, self, own) for name, own in units.items()]
        devices.sort(key=lambda device: device.needs_neighbours)
        self.devices = {device.name: device for device in devices}

    async def plan(self, period: Period) -> Plan:
        """Forecast the period, and let each kind of device add its load."""
        slots = np.arange(period.span.start, period.span.stop)
        plan = Plan(self.forecast_wh(period.measured, slots) * period.enrolled)
        for device in self.devices.values():
            if not device.needs_neighbours:
                plan = await device.plan(period, plan)
        self._announce(period, plan)
        for device in self.devices.values():
            if device.needs_neighbours:
                plan = await device.plan(period, plan)
        return plan

    async def replan(self, period: Period, plan: Plan, trades: Trades) -> Plan:
        """After clearing, and before the feeder is checked."""
        for device in self.devices.values():
            plan = await device.replan(period, plan, trades)
        return plan

    @property
    @abstractmethod
    def rules(self) -> SharedSettings: ...

    @property
    def grid_range_wh(self) -> tuple[float, float]:
        """The bounds on the community's net import, where its market has any."""
        return self.rules.grid_range_in(self.market)

    @property
    @abstractmethod
    def bidders(self) -> Sequence["Bidder"]:
        """By row."""

    @abstractmethod
    def plan_of(self, period: int) -> Plan | None:
        """Of the period before the one that is being planned, if there was one."""

    @abstractmethod
    def forecast_wh(self, measured: int, slots: Ints, method: Method = forecast_wh) -> Ints:
        """The own meters with every device at rest, from the slots before `measured`."""

    @abstractmethod
    def undisturbed_wh(self, first: int, stop: int) -> Floats:
        """The own meters in past slots, had every device rested and nothing been cut. NaN where
        there is no reading."""

    @abstractmethod
    async def forecast(self, period: Period, plan: Plan, slots: Ints) -> tuple[Expectation, Ints]:
        """Before a gate: everyone's meter with every device at rest, and the loads that are
        planned so far, [member, slot of the period]."""

    @abstractmethod
    async def expect(self, delivery: Delivery, slots: Ints) -> Expectation:
        """As the first of `slots` begins: everyone's steady forecast, with all loads but the
        staged devices'."""

    @abstractmethod
    async def surprise_w(self, delivery: Delivery, moment: int) -> float:
        """By how much the community's meters, with every device at rest, exceeded their steady
        forecasts in the step that ends at `moment`. One that was not read counts as 0."""

    @abstractmethod
    async def nowcast(self, delivery: Delivery, device: "Device") -> Expectation:
        """Everyone's meter without the devices that use a nowcast, each slot as foreseen from the
        one before. It has what the own ones that decide before `device` have just been told."""

    def base_wh(self, plan: Plan, slots: slice) -> Ints:
        """The own meters as planned, without the devices that use a nowcast."""
        left_out = (name for name, device in self.devices.items() if device.uses_nowcast)
        return plan.net_wh[:, slots] - sum(plan.load_of(name)[:, slots] for name in left_out)

    def _decide_before(self, device: "Device") -> list[str]:
        """The devices that use a nowcast, up to this one."""
        names = [name for name, other in self.devices.items() if other.uses_nowcast]
        return names[: names.index(device.name)]

    def tariff_ahead(self, slots: Ints, period: Period, first_day_like: int) -> Tariff:
        """A slot after the period is priced as at that time of the last day that is published.

        Where there was no such day, it is priced as the slot `first_day_like`.
        """
        if not self.has_foresight:
            day = self.timeline.slots_per_day
            slots = slots - np.maximum((slots - period.span.stop) // day + 1, 0) * day
            slots = np.where(slots < 0, first_day_like, slots)
        return self._tariff(slots, period)

    @abstractmethod
    async def measure(self, device: "Device", moment: int, deadline: int) -> Floats | None:
        """Each unit's state. None if a sensor has failed."""

    @abstractmethod
    async def stays(self, device: "Device", slots: Timeline, deadline: int) -> list[Stays] | None:
        """Of units with a timer: those under way as any of the slots starts, each with its need at
        the first such moment. A departure that is not known lies in the past. None if a sensor has
        failed."""

    @abstractmethod
    async def outdoor_c(self, moment: int, deadline: int) -> Floats | None:
        """The outdoor temperature of each five minutes up to `moment`. None without a sensor."""

    @abstractmethod
    def command(self, device: "Device", start: int, power_w: Floats, **more: Floats) -> None:
        """Give set-points, [unit, step], for the device's steps from `start` on."""

    @abstractmethod
    def rng(self, purpose: str) -> np.random.Generator:
        """A new stream that nobody else can foresee."""

    async def await_envelope(self, delivery: Delivery) -> None:  # noqa: B027
        """Until the devices have been held to the running slot's envelope, if one is due."""

    def recall(self, name: str, model: type[Note]) -> Note | None:
        """What was kept before a restart. A run has no restarts."""
        return None

    def keep(self, name: str, note: BaseModel) -> None:  # noqa: B027
        """Keep something that must outlast a restart."""

    def _announce(self, period: Period, plan: Plan) -> None:  # noqa: B027
        """Tell the members in other processes what their `forecast` needs."""

    @abstractmethod
    def _tariff(self, slots: Ints, period: Period) -> Tariff: ...

    def _own_expected_wh(self, delivery: Delivery, slots: Ints) -> Ints:
        """The own rows of `expect`. Beyond the period, devices go on as they end it."""
        plan, columns = delivery.plan, delivery.period.columns(slots)
        staged = {name for name, device in self.devices.items() if device.is_staged}
        others: Iterable[Ints] = (wh for name, wh in plan.device_wh.items() if name not in staged)
        return sum(
            (wh[:, columns] for wh in others), self.forecast_wh(int(slots[0]), slots, steady_wh)
        )
