"""The world of one household: its journal, its sensors, the chain and its neighbours' messages."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from hashlib import sha256
from typing import Any

import numpy as np
from pydantic import BaseModel

from commonwatt.household.bidding import Bidder
from commonwatt.household.context import Context, Expectation, Note
from commonwatt.household.device import Device
from commonwatt.household.forecast import Method, forecast_wh, steady_wh
from commonwatt.household.messages import (
    FORECAST,
    SLOT_FORECAST,
    SURPRISE,
    Forecast,
    Neighbour,
    SharedSettings,
    SlotForecast,
    Surprise,
    Turn,
    as_message,
)
from commonwatt.household.nowcast import Nowcast
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.household.simulator import EnergyCounter
from commonwatt.live.agent.history import History
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.home_assistant import HomePublisher
from commonwatt.live.agent.outcome import after_contests
from commonwatt.live.agent.plan import stored_plan
from commonwatt.live.meters.sensors import Sensor, Wiring
from commonwatt.model.registry import CARS, MARKETS
from commonwatt.model.stays import Stays
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import STAGE_SECONDS, Timeline
from commonwatt.model.units import MAX_WH, Floats, Ints

_OUTDOOR_C = (-70, 70)
_CURTAILED_W, _POWER_W = (0, 1e8), (-1e8, 1e8)
_NO_END = 2**31
_ENVELOPE_PATIENCE = 4


class AgentContext(Context):
    """Slots count from the deployment's first. A sensor tells only its latest value."""

    def __init__(
        self, home: Home, history: History, wiring: Wiring, publisher: HomePublisher
    ) -> None:
        view, settings = home.view, home.settings
        super().__init__(
            members=[home.number],
            market=MARKETS[view.mirror.description.market],
            rule=view.terms.rule,
            zone=view.mirror.description.timezone,
            timeline=Timeline(view.terms.genesis, view.terms.slot_seconds, 0),
            span=slice(0, _NO_END),
            has_foresight=False,
            messenger=home.peers,
        )
        self._home, self._view, self._journal = home, view, home.services.journal
        self._history, self._publisher = history, publisher
        self._outdoor = settings.outdoor and Sensor(wiring, settings.outdoor, _OUTDOOR_C)
        self._curtailed = settings.curtailed and Sensor(wiring, settings.curtailed, _CURTAILED_W)
        self.held_until = 0
        """The end of the last slot for which the devices have been held to an envelope."""
        self._sensors: dict[str, list[Sensor]] = {}
        self._power = settings.power and Sensor(wiring, settings.power, _POWER_W)
        self._drawn_w: defaultdict[str, deque[tuple[Timeline, float]]] = defaultdict(
            lambda: deque(maxlen=4)
        )
        """Each device's last set-points, with their steps."""
        self._surprise = (0, 0.0)
        """The last that was announced, with its moment."""
        self._timers: dict[str, list[Sensor | None]] = {}
        self._told_wh: dict[str, tuple[int, int]] = {}
        """By device: the start of its last set-point, and its load."""
        self._counters: defaultdict[str, EnergyCounter] = defaultdict(EnergyCounter)
        self._waited_for = 0
        """A slow sensor is waited for once a step: neighbours would not wait out several."""
        self._nowcast = Nowcast(1)
        self._announced: tuple[int, int, SlotForecast] | None = None
        """The last slot, what the plan had for it without cars and battery, and the message."""

        self.install(
            {name: [(0, one) for one in units] for name, units in settings.devices.items()}
        )
        self._introduction: dict[str, Any] = {}
        streams = set()
        for device in self.devices.values():
            if sensor := device.sensor:
                sources = (getattr(unit, sensor.key) for unit in device.settings)
                self._sensors[device.name] = [Sensor(wiring, one, sensor.bounds) for one in sources]
            if timer := device.timer:
                sources = (getattr(unit, timer.key) for unit in device.settings)
                self._timers[device.name] = [
                    one and Sensor(wiring, one, timer.bounds) for one in sources
                ]
            self._introduction |= device.introduction()
            publisher.devices += device.topics
            publisher.chargers += device.topics * (device.name == CARS)
            streams |= {*device.streams, *(FORECAST, SLOT_FORECAST) * device.needs_neighbours}
        for stream in streams:
            home.peers.listen(stream)

    def period(self, index: int, tariff: Tariff, deadline: int) -> Period:
        view, timeline = self._view, self._view.schedule.timeline(index)
        first = index * timeline.slots
        return Period(
            index=index,
            span=slice(first, first + timeline.slots),
            measured=min(view.slot, first),
            now=view.now,
            timeline=timeline,
            tariff=tariff,
            enrolled=self._home.enrolled(index)[None],
            pool=self._history.pool_prices(index, tariff),
            spent_nano=(0,),
            deadline=deadline,
        )

    def announce_slot(self, delivery: Delivery) -> None:
        """Tell the neighbours what `expect` and `nowcast` need, as the delivery's slot begins."""
        plan, slot = delivery.plan, self.timeline.slot_at(delivery.start)
        planned_wh = int(self.base_wh(plan, delivery.slots)[0, 0])
        if self._announced and self._announced[0] == slot - 1:
            last_wh, measured_wh = self._announced[1], self._history.base_wh(slot - 1)
            seen_wh = last_wh if measured_wh is None else measured_wh
            self._nowcast.measure(np.array([[last_wh]], float), np.array([[seen_wh]], float))
        next_wh = self._nowcast.foresee(np.array([[planned_wh]], float)).clip(-MAX_WH, MAX_WH)
        horizon = -(-self.rules.horizon_minutes * 60 // self.timeline.slot_seconds)
        net_wh = self._own_expected_wh(delivery, slot + np.arange(1 + horizon))[0]
        said = SlotForecast(next_wh=next_wh.item(), net_wh=as_message(net_wh), **self._introduction)
        self._announced = slot, planned_wh, said
        self.messenger.say(SLOT_FORECAST, Turn(delivery.start), said)

    async def announce_step(
        self, step: Delivery, metered_w: Callable[[int, int], float | None]
    ) -> None:
        """Tell the neighbours what `surprise_w` needs. `metered_w` gives the mean between two times
        by the meter's registers."""
        moment, deadline = step.start, step.period.deadline
        before, slot = 2 * moment - step.end, self.timeline.slot_at(moment)
        await self._home.services.wait(partial(self._own_slot_forecast, slot), deadline, patience=1)
        if self._power:
            values = await self._read([self._power], moment, deadline)
            net_w = (
                float(values[0]) if values is not None and self._power.is_fresh(moment) else None
            )
        else:
            net_w = metered_w(before, moment)
        surprise_w = 0.0
        if net_w is not None and before >= self.timeline.start:
            for steps in self._drawn_w.values():
                net_w -= next((w for one, w in reversed(steps) if one.start <= before < one.end), 0)
            expected_wh = self._history.forecast_wh(np.array([slot]), steady_wh)[0]
            surprise_w = float(np.rint(net_w - expected_wh / self.timeline.slot_hours))
        self._surprise = moment, surprise_w
        self.messenger.say(SURPRISE, Turn(moment), Surprise(power_w=surprise_w))

    @property
    def rules(self) -> SharedSettings:
        return self._home.rules

    @property
    def bidders(self) -> Sequence[Bidder]:
        return [Bidder.of(self._home.settings.prices, self._home.meter.capacity_wh)]

    def plan_of(self, period: int) -> Plan | None:
        stored = stored_plan(self._journal, period)
        return after_contests(self._home, period, stored.plan) if stored else None

    def forecast_wh(self, measured: int, slots: Ints, method: Method = forecast_wh) -> Ints:
        return self._history.forecast_wh(slots, method)[None]

    def undisturbed_wh(self, first: int, stop: int) -> Floats:
        return self._history.undisturbed_wh(first, stop)

    async def forecast(self, period: Period, plan: Plan, slots: Ints) -> tuple[Expectation, Ints]:
        members, length = self._view.members_in(period.index), period.timeline.slots
        turn = Turn(period.timeline.start)
        heard = await self.messenger.gather(FORECAST, turn, members, period.deadline)
        heard = {
            m: one for m, one in heard.items() if len(one.net_wh) == length + self._history.day
        }
        columns = slots - period.span.start
        rows = {m: np.take(one.net_wh, columns, mode="clip") for m, one in heard.items()}
        rows[self._home.number] = self._history.forecast_wh(slots)
        expected = self._expectation(slots, rows, heard)
        load_wh = np.zeros((len(expected.net_wh), length), np.int64)
        for member, said in heard.items():
            if len(said.load_wh) == length:
                load_wh[member] = said.load_wh
        load_wh[self.members] = plan.net_wh - plan.forecast_wh
        return expected, load_wh

    async def expect(self, delivery: Delivery, slots: Ints) -> Expectation:
        slot, heard = await self._slot_forecasts(delivery)
        rows = {m: np.take(one.net_wh or 0, slots - slot, mode="clip") for m, one in heard.items()}
        return self._expectation(slots, rows, heard)

    async def surprise_w(self, delivery: Delivery, moment: int) -> float:
        period = delivery.period
        await self._home.services.wait(lambda: self._surprise[0] >= moment, period.deadline, 1)
        members = self._view.members_in(period.index)
        heard = await self.messenger.gather(SURPRISE, Turn(moment), members, period.deadline)
        own_w = self._surprise[1] * (self._surprise[0] == moment)
        return own_w + sum(said.power_w for said in heard.values())

    async def nowcast(self, delivery: Delivery, device: Device) -> Expectation:
        slot, heard = await self._slot_forecasts(delivery)
        rows = {member: np.array([one.next_wh]) for member, one in heard.items()}
        if before := self._decide_before(device):

            def told_wh() -> list[int]:
                told = (self._told_wh.get(name, (0, 0)) for name in before)
                return [wh for start, wh in told if start == delivery.start]

            wait, deadline = self._home.services.wait, delivery.period.deadline
            await wait(lambda: len(told_wh()) == len(before), deadline, patience=1)
            rows[self._home.number] = rows.get(self._home.number, np.zeros(1)) + sum(told_wh())
        return self._expectation(np.array([slot]), rows, heard)

    async def measure(self, device: Device, moment: int, deadline: int) -> Floats | None:
        values = await self._read(self._sensors[device.name], moment, deadline)
        return None if values is None else device.state_of(values)

    async def stays(self, device: Device, slots: Timeline, deadline: int) -> list[Stays] | None:
        if (need_wh := await self.measure(device, slots.start, deadline)) is None:
            return None
        found = []
        for wh, timer in zip(need_wh, self._timers[device.name], strict=True):
            leaves = await self._read([timer], slots.start, deadline) if timer and wh else None
            stay = np.array([[slots.start], [0 if leaves is None else leaves[0]], [wh]], np.int64)
            found.append(Stays(*stay[:, : int(wh > 0)]))
        return found

    async def outdoor_c(self, moment: int, deadline: int) -> Floats | None:
        values = await self._read([self._outdoor], moment, deadline) if self._outdoor else None
        return None if values is None else self._history.outdoor_c(float(values[0]))

    async def curtailed_w(self, moment: int, deadline: int) -> float | None:
        """What the inverter held back in the slot that ends at `moment`, if it tells."""
        values = await self._read([self._curtailed], moment, deadline) if self._curtailed else None
        return None if values is None else float(values[0])

    async def await_envelope(self, delivery: Delivery) -> None:
        if self.rules.envelopes != "off":
            wait, deadline = self._home.services.wait, delivery.period.deadline
            await wait(lambda: self.held_until > delivery.start, deadline, _ENVELOPE_PATIENCE)

    def command(self, device: Device, start: int, power_w: Floats, **more: Floats) -> None:
        step, slots = Timeline(start, device.step_seconds, 1), self.timeline
        first, stop = slots.overlapping(step.start, step.end)
        edges = slots.window(first, stop).edges().clip(step.start, step.end)
        load_wh = self._counters[device.name].count(device.drawn_w(power_w), step, edges)
        self._history.keep_load(device.name, start, first, load_wh.sum(axis=0))
        self._drawn_w[device.name].append((step, float(device.drawn_w(power_w).sum())))
        self._told_wh[device.name] = start, int(load_wh.sum())
        for unit, topic in enumerate(device.topics):
            fields = {key: round(one[unit, 0]) for key, one in {"power_w": power_w, **more}.items()}
            self._publisher.set(topic, fields, step.start, step.end)

    def rng(self, purpose: str) -> np.random.Generator:
        seed = int.from_bytes(sha256(purpose.encode() + self._home.services.key.secret).digest())
        return np.random.default_rng([seed, self._view.now])

    def recall(self, name: str, model: type[Note]) -> Note | None:
        return self._journal.note(name, model)

    def keep(self, name: str, note: BaseModel) -> None:
        self._journal.keep(name, note)

    def _announce(self, period: Period, plan: Plan) -> None:
        ahead = np.arange(period.span.start, period.span.stop + self._history.day)
        forecast = Forecast(
            net_wh=as_message(self._history.forecast_wh(ahead)),
            load_wh=as_message((plan.net_wh - plan.forecast_wh)[0]),
            **self._introduction,
        )
        self.messenger.say(FORECAST, Turn(period.timeline.start), forecast)

    def _tariff(self, slots: Ints, period: Period) -> Tariff:
        return self._history.tariff(slots, period)

    async def _slot_forecasts(self, delivery: Delivery) -> tuple[int, dict[int, SlotForecast]]:
        """The running slot, and what members said as it began, this one included."""
        slot, period = self._view.slot, delivery.period
        own = partial(self._own_slot_forecast, slot)
        await self._home.services.wait(own, period.deadline, patience=1)
        turn, members = Turn(self.timeline.time_of(slot)), self._view.members_in(period.index)
        heard = await self.messenger.gather(SLOT_FORECAST, turn, members, period.deadline)
        return slot, heard | own()

    def _own_slot_forecast(self, slot: int) -> dict[int, SlotForecast]:
        said = self._announced
        return {self._home.number: said[2]} if said and said[0] >= slot else {}

    def _expectation(
        self, slots: Ints, rows: Mapping[int, Any], heard: Mapping[int, Neighbour]
    ) -> Expectation:
        meters = [member.meter for member in self._view.mirror.members]
        net_wh = np.zeros((len(meters), len(slots)))
        for member, row in rows.items():
            net_wh[member] = row
        enrolled = np.array([(one.first_slot <= slots) & (slots < one.stop_slot) for one in meters])
        neighbours = {member: one for member, one in heard.items() if member != self._home.number}
        return Expectation(net_wh, enrolled, neighbours)

    async def _read(self, sensors: Sequence[Sensor], moment: int, deadline: int) -> Floats | None:
        # A value from the start of this slot, or of this step if that is later, may be on its way.
        slot_start = self.timeline.time_of(self.timeline.slot_at(moment))
        due = max(slot_start, moment - moment % (self.rules.correction_seconds or STAGE_SECONDS))
        if due > self._waited_for:
            await self._home.services.wait(lambda: all(s.is_fresh(due) for s in sensors), deadline)
            if not all(sensor.is_fresh(due) for sensor in sensors):
                self._waited_for = due
        values = [sensor.value() for sensor in sensors]
        return None if None in values else np.array(values, np.float64)
