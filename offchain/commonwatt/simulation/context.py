"""The world of a run: recorded arrays, and simulated equipment."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from commonwatt.household.bidding import Bidder
from commonwatt.household.context import Context, Expectation
from commonwatt.household.device import Device
from commonwatt.household.forecast import MEMORY_DAYS, Method, forecast_wh, steady_wh
from commonwatt.household.messages import Messenger, SharedSettings
from commonwatt.household.nowcast import Nowcast
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.model.readings import Readings
from commonwatt.model.registry import MARKETS
from commonwatt.model.stays import Stays
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import DAY_SECONDS, STAGE_SECONDS, Timeline
from commonwatt.model.units import Floats, Ints
from commonwatt.simulation.scenario import Scenario


class RunContext(Context):
    """Without foresight, it answers only from what came before the moment that it is asked at."""

    def __init__(self, scenario: Scenario) -> None:
        roster, site = scenario.roster, scenario.site
        super().__init__(
            members=list(range(len(roster.members))),
            market=MARKETS[scenario.options.market],
            rule=scenario.settings.settlement.rule,
            zone=roster.zone,
            timeline=scenario.timeline,
            span=scenario.span,
            has_foresight=scenario.options.forecast == "perfect",
            messenger=Messenger(),
        )
        self._scenario, self._rules = (
            scenario,
            SharedSettings.of(scenario.settings, scenario.options.market),
        )
        if self.has_foresight:
            self._rules = self._rules.model_copy(update={"correction_minutes": None})
        self._steady: tuple[int, Floats] = (-1, np.zeros(0))
        """A slot, and each metered member's steady forecast of its power."""
        self._bidders = list(map(Bidder.of, roster.settings, roster.capacity_wh))
        self._recorded_wh, self.enrolled = scenario.recorded.net_wh, roster.enrolled(self.timeline)
        self._nowcast = Nowcast(len(roster.members))
        self._readings = Readings.missing(0, 0)
        """Of the slots being delivered, with the devices that have had their turn."""
        self._last_plan: Plan | None = None
        if weather := site.weather:
            recorded_seconds = site.slots.start - int(weather.times[0])
            past = min(max(recorded_seconds, 0), MEMORY_DAYS * DAY_SECONDS) // STAGE_SECONDS
            stages = Timeline(site.slots.start, STAGE_SECONDS, 0)
            self._weather_stages = stages.window(-past, stages.slot_at(site.slots.end) + 1)
            self._weather_c = weather.at(self._weather_stages.starts())
        self.install(site.devices)
        self.simulators = {name: device.simulator(site) for name, device in self.devices.items()}

    async def deliver(self, delivery: Delivery) -> Readings:
        """Run a whole period, one kind of device after another. Returns the meters' readings."""
        await self.steer(delivery)
        return self.meter(delivery)

    async def steer(self, delivery: Delivery, staged: bool | None = None) -> dict[str, Ints]:
        """Let all devices decide, or only those that are staged or not. Returns their leeways.

        Until slots are metered, they can be steered again.
        """
        slots, leeways, self._last_plan = self._slots_of(delivery), {}, delivery.plan
        self._readings = self._recorded(slots)
        for name, device in self.devices.items():
            if staged in (None, device.is_staged):
                if (leeway_wh := await device.deliver(delivery)) is not None:
                    leeways[name] = leeway_wh
                if not (device.uses_nowcast or staged):
                    load_wh = self.simulators[name].preview_wh(slots)
                    self._readings = self._readings.with_load(load_wh)
        return leeways

    def meter(self, delivery: Delivery) -> Readings:
        slots = self._slots_of(delivery)
        readings = self._recorded(slots)
        first = next((name for name, device in self.devices.items() if device.uses_nowcast), None)
        for name, simulator in self.simulators.items():
            if name == first:
                self._nowcast.measure(*self._planned_and_read_wh(delivery, readings))
            readings = simulator.meter(slots, readings)
        return readings

    @property
    def rules(self) -> SharedSettings:
        return self._rules

    @property
    def bidders(self) -> Sequence[Bidder]:
        return self._bidders

    def plan_of(self, period: int) -> Plan | None:
        return self._last_plan

    def forecast_wh(self, measured: int, slots: Ints, method: Method = forecast_wh) -> Ints:
        if self.has_foresight:
            return self._recorded_wh[:, slots]
        past, seen = self._recorded_wh[:, :measured], self._scenario.recorded.present[:, :measured]
        return method(past, seen, slots, self.timeline.slots_per_day)

    def undisturbed_wh(self, first: int, stop: int) -> Floats:
        past_wh, known = (
            np.full((len(self.members), stop - first), np.nan),
            slice(max(first, 0), stop),
        )
        present = self._scenario.recorded.present[:, known]
        np.copyto(past_wh[:, known.start - first :], self._recorded_wh[:, known], where=present)
        return past_wh

    async def forecast(self, period: Period, plan: Plan, slots: Ints) -> tuple[Expectation, Ints]:
        net_wh = self.forecast_wh(min(period.measured, int(slots[0])), slots)
        return self._expectation(net_wh, slots), plan.net_wh - plan.forecast_wh

    async def expect(self, delivery: Delivery, slots: Ints) -> Expectation:
        return self._expectation(self._own_expected_wh(delivery, slots), slots)

    async def surprise_w(self, delivery: Delivery, moment: int) -> float:
        site, slot = self._scenario.site, self.timeline.slot_at(moment)
        step = (moment - site.slots.start) // self.rules.correction_seconds - 1
        if site.fine_w is None or step < 0:
            return 0.0
        if self._steady[0] != slot:
            expected_wh = self.forecast_wh(slot, np.array([slot]), steady_wh)[: len(site.fine_w), 0]
            self._steady = slot, expected_wh / self.timeline.slot_hours
        return float(np.nansum(np.rint(site.fine_w[:, step] - self._steady[1])))

    async def nowcast(self, delivery: Delivery, device: Device) -> Expectation:
        expected_wh, seen_wh = self._planned_and_read_wh(delivery, self._readings)
        if not self.has_foresight:
            seen_wh = copy(self._nowcast).measure(expected_wh, seen_wh)
        for name in self._decide_before(device):
            seen_wh = seen_wh + self.simulators[name].preview_wh(self._slots_of(delivery))
        # That a meter falls silent in a slot stops its own battery, but no other can know it yet.
        enrolled = delivery.period.enrolled[:, delivery.slots]
        return Expectation(seen_wh * enrolled, self._readings.present)

    async def measure(self, device: Device, moment: int, deadline: int) -> Floats:
        return self.simulators[device.name].measure(moment)

    async def stays(self, device: Device, slots: Timeline, deadline: int) -> list[Stays]:
        found, state_wh = [], self.simulators[device.name].measure(slots.start)
        for stays, left_wh in zip(self._scenario.site.stays, state_wh, strict=True):
            need_wh = np.where(stays.arrives <= slots.start, int(left_wh), stays.need_wh)
            seen = (stays.leaves > slots.start) & (stays.arrives <= slots.end - slots.slot_seconds)
            found.append(Stays(stays.arrives[seen], stays.leaves[seen], need_wh[seen]))
        return found

    async def outdoor_c(self, moment: int, deadline: int) -> Floats:
        return self._weather_c[: self._weather_stages.slot_at(moment) + 1]

    def command(self, device: Device, start: int, power_w: Floats, **more: Floats) -> None:
        self.simulators[device.name].obey(start, power_w)

    def rng(self, purpose: str) -> np.random.Generator:
        return self._scenario.rng(purpose)

    def _tariff(self, slots: Ints, period: Period) -> Tariff:
        return self._scenario.tariff.at(slots)

    def _expectation(self, net_wh: Ints, slots: Ints) -> Expectation:
        return Expectation(net_wh, self.enrolled.take(slots, axis=1, mode="clip"))

    def _slots_of(self, delivery: Delivery) -> Timeline:
        return self.timeline.window(*self.timeline.overlapping(delivery.start, delivery.end))

    def _recorded(self, slots: Timeline) -> Readings:
        return self._scenario.recorded.window(*self.timeline.overlapping(slots.start, slots.end))

    def _planned_and_read_wh(self, delivery: Delivery, readings: Readings) -> tuple[Floats, Floats]:
        expected_wh = self.base_wh(delivery.plan, delivery.slots).astype(np.float64)
        return expected_wh, np.where(readings.present, readings.net_wh, expected_wh)
