"""Cars: each is full when it leaves, and takes the cheapest slots that allow for that.

The households with cars decide in turn, after the thermostats and before the batteries.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from commonwatt.devices.battery.prices import BatteryGoal
from commonwatt.devices.car.charger import Charger, load_now_wh
from commonwatt.devices.car.simulator import SimulatedCars
from commonwatt.devices.turns import (
    CAR_PLAN,
    CAR_SLOT,
    MeterFlows,
    expect_ahead,
    in_turn,
    slots_ahead,
)
from commonwatt.household.context import Context, Expectation
from commonwatt.household.device import Device, SensorKind
from commonwatt.household.messages import ROOMS_LOAD, Load, Stream, Turn
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.inputs.settings.car import MAX_NEED_KWH
from commonwatt.inputs.site import Site
from commonwatt.model.envelope import ABSORB, MOST_URGENT, SHED, WANTED
from commonwatt.model.stays import Stays
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import DAY_SECONDS, Timeline
from commonwatt.model.units import Floats, Ints

# A surplus that is only forecast counts for this much less, so a car takes the one that is there.
_DOUBT = 0.02
# Where an envelope may hold a car back, it counts on only this part of its share of the feeder.
_RELIANCE = 0.5
_LONGEST_STAY_DAYS = 7


class _Steered(NamedTuple):
    """The slots that were last steered. Arrays are [unit, slot]."""

    first: int
    share: Floats
    """Of the slot, for which the car is there."""
    wanted_wh: Ints
    urgency: Ints

    def at(self, slots: slice) -> "_Steered":
        columns = slice(slots.start - self.first, slots.stop - self.first)
        share, wanted_wh, urgency = self.share, self.wanted_wh, self.urgency
        return _Steered(slots.start, share[:, columns], wanted_wh[:, columns], urgency[:, columns])


class Cars(Device):
    """A plan's note `car_wh` holds each unit's load. A set-point's power is the slot's mean."""

    topic = "car{}"
    sensor = SensorKind("need", "need_kwh", (0, MAX_NEED_KWH))
    timer = SensorKind("departure", "departure", (0, 2**33))
    needs_neighbours = uses_nowcast = True
    streams = (ROOMS_LOAD, CAR_PLAN, CAR_SLOT)

    def __init__(self, name: str, context: Context, units: Sequence[tuple[int, Any]]) -> None:
        super().__init__(name, context, units)
        self.chargers = [Charger.of(settings, self.step_seconds) for settings in self.settings]
        self._foreseen: Sequence[Stays] | None = None
        self._prices: dict[int, dict[int, Floats]] = {}
        """By period and unit: what its levels are expected to cost, from the period's start on."""
        self._steered = _Steered(0, np.zeros(0), *np.zeros((2, 0), np.int64))

    async def plan(self, period: Period, plan: Plan) -> Plan:
        context, ahead = self.context, slots_ahead(self.context, period)
        expected = await expect_ahead(context, period, plan, ahead)
        slots = context.timeline.window(period.span.start, int(ahead[-1]) + 1)
        stays = await self._expected_stays(period, slots)
        prices = self._prices_of(period)

        def decide(unit: int, flows: MeterFlows) -> Ints:
            prices[unit] = self._later_micro(unit, flows)
            return np.asarray(self._schedule(unit, stays[unit], period, slots, prices[unit])[0])

        turn, tariff = Turn(period.timeline.start), context.tariff_ahead(ahead, period, 0)
        load_wh = await self._in_turn(CAR_PLAN, turn, period, tariff, expected, decide)
        load_wh = load_wh[:, : period.timeline.slots] * period.enrolled[self.rows]
        return plan.with_notes(car_wh=load_wh).with_device(self.name, self.by_household(load_wh))

    async def deliver(self, delivery: Delivery) -> Ints | None:
        context, period, span = self.context, delivery.period, delivery.slots
        seen, turn = await context.nowcast(delivery, self), Turn(delivery.start)
        slots = period.timeline.window(span.start, span.stop)
        if (stays := await context.stays(self, slots, period.deadline)) is None:
            context.messenger.say(CAR_SLOT, turn, Load(load_wh=[0]))
            return None
        stays = [self._with_departures(unit, one) for unit, one in enumerate(stays)]
        leeway_wh = np.zeros((ABSORB + 1, len(self.rows), slots.slots), np.int64)
        shares = np.array([one.on(slots)[1] for one in stays])
        urgency = np.zeros(shares.shape, np.int64)

        def decide(unit: int, flows: MeterFlows) -> Ints:
            now_micro = self._prices_micro(unit, flows, period.tariff)
            schedule = self._schedule(unit, stays[unit], period, slots, now_micro)
            load_wh, urgent_wh, urgency[unit] = schedule
            leeway_wh[SHED, unit], leeway_wh[WANTED:, unit] = urgent_wh, load_wh
            return np.asarray(load_wh)

        self._plan_alone(period)
        await self._in_turn(CAR_SLOT, turn, period, period.tariff.at(span), seen, decide)
        self._steered = _Steered(span.start, shares, leeway_wh[WANTED], urgency)
        self.confine(delivery, leeway_wh[WANTED])
        return leeway_wh

    @property
    def chargers_wh(self) -> Ints:
        return np.array([charger.power_wh for charger in self.chargers])

    def urgency(self, delivery: Delivery) -> Ints:
        """The share that each car needs of what its charger can still deliver."""
        return self._steered.at(delivery.slots).urgency

    def confine(self, delivery: Delivery, load_wh: Ints) -> None:
        """A load that an envelope has lowered goes down to the next level. What that leaves goes to
        the household's next car."""
        _, shares, wanted_wh, urgency = self._steered.at(delivery.slots)
        drawn_wh, current_a = np.zeros((2, *load_wh.shape))
        left_wh = np.zeros((len(self.context.members), load_wh.shape[1]))
        for unit in np.argsort(urgency[:, 0]).tolist():
            charger, row = self.chargers[unit], self.rows[unit]
            reach_wh, load = charger.reach_wh(shares[unit]), load_wh[unit] + left_wh[row]
            lower_wh = (reach_wh * (reach_wh <= load[:, None])).max(axis=1)
            drawn_wh[unit] = np.where(load < wanted_wh[unit], lower_wh, wanted_wh[unit])
            left_wh[row] = load - drawn_wh[unit]
            current_a[unit] = charger.current_a[(reach_wh < drawn_wh[unit, :, None]).sum(axis=1)]
        power_w = drawn_wh / self.context.timeline.slot_hours
        self.context.command(self, delivery.start, power_w, current_a=current_a)

    def simulator(self, site: Site) -> SimulatedCars:
        self._foreseen = site.stays if self.context.has_foresight else None
        return SimulatedCars(self, site)

    def state_of(self, sensed: Floats) -> Floats:
        return np.rint(sensed * 1000)

    def sensed(self, state: Floats) -> Floats:
        return state / 1000

    def introduction(self) -> dict[str, Any]:
        return {"has_cars": True}

    def _schedule(
        self, unit: int, stays: Stays, period: Period, slots: Timeline, now_micro: Floats
    ) -> Ints:
        """[load, its urgent part and its urgency, slot]. `now_micro` prices each slot as it is
        seen at its start. Later slots are priced as they were expected at the gate."""
        charger, day = self.chargers[unit], slots.slots_per_day
        later_micro, first = self._prices[period.index][unit], period.timeline.slot_at(slots.start)
        is_held = self.context.rules.envelopes != "off" and not self.context.has_foresight
        sure = _RELIANCE * self.context.charger_share if is_held else 1
        is_smart = self.settings[unit].charging == "smart"
        enrolled = period.enrolled[self.rows[unit]].take(
            first + np.arange(slots.slots), mode="clip"
        )
        schedule, stay_of = np.zeros((3, slots.slots), np.int64), stays.on(slots)[0]
        for stay in np.unique(stay_of[stay_of >= 0]).tolist():
            own = np.flatnonzero(stay_of == stay).tolist()
            need_wh, left = int(stays.need_wh[stay]), stays.leaves[stay] - slots.time_of(own[0])
            ahead = np.arange(
                min(-(-left // slots.slot_seconds), own[-1] - own[0] + _LONGEST_STAY_DAYS * day)
            )
            reach_wh = charger.reach_wh(np.minimum(left / slots.slot_seconds - ahead, 1))
            # Beyond the outlook, its last day repeats.
            columns = first + own[0] + ahead
            columns -= np.maximum((columns - len(later_micro)) // day + 1, 0) * day
            stay_micro = later_micro[columns]
            for at, slot in enumerate(own):
                if not need_wh:
                    break
                reliance = sure * bool(is_smart and enrolled[slot])
                end = at + _LONGEST_STAY_DAYS * day
                load_wh, urgent_wh = load_now_wh(
                    need_wh, reach_wh[at:end], now_micro[slot], stay_micro[at + 1 : end], reliance
                )
                most_wh = max(int(reach_wh[at:end, -1].sum()), need_wh)
                urgency = -(-MOST_URGENT * need_wh // most_wh) if load_wh else 0
                schedule[:, slot] = load_wh, urgent_wh, urgency
                need_wh -= load_wh
        return schedule

    def _prices_micro(self, unit: int, flows: MeterFlows, prices: Tariff) -> Floats:
        goal = BatteryGoal(False, self.context.rule, 1.0, *self.context.grid_range_wh)
        outlook = flows.outlook(int(self.members[unit]), prices, None)
        # That the meter will have no reading is not known in time, and the car needs its charge.
        return self.chargers[unit].prices_micro(
            goal, replace(outlook, available=np.ones_like(outlook.available))
        )

    def _later_micro(self, unit: int, flows: MeterFlows) -> Floats:
        price_micro = self._prices_micro(unit, flows, flows.tariff)
        saving_micro = np.maximum(flows.tariff.import_micro[:, None] - price_micro, 0)
        return np.asarray(price_micro + _DOUBT * saving_micro * (not self.context.has_foresight))

    def _prices_of(self, period: Period) -> dict[int, Floats]:
        self._prices = {at: one for at, one in self._prices.items() if at >= period.index - 1}
        return self._prices.setdefault(period.index, {})

    def _plan_alone(self, period: Period) -> None:
        """After a restart, the neighbours' forecasts for the running period are gone."""
        if len(self._prices.get(period.index, ())) == len(self.rows):
            return
        context, ahead = self.context, slots_ahead(self.context, period)
        net_wh = np.zeros((max(context.members) + 1, len(ahead)), np.int64)
        net_wh[context.members] = context.forecast_wh(period.span.start, ahead)
        tariff = context.tariff_ahead(ahead, period, 0)
        flows = MeterFlows.of(tariff, np.ones(net_wh.shape, np.bool_), net_wh)
        units = range(len(self.rows))
        self._prices_of(period).update({unit: self._later_micro(unit, flows) for unit in units})

    async def _expected_stays(self, period: Period, slots: Timeline) -> list[Stays]:
        """The stay under way at the gate, with what its plan leaves of its need, and the usual
        ones after it."""
        context, timeline = self.context, self.context.timeline
        known = (
            slots.start
            if context.has_foresight
            else timeline.time_of(max(period.measured, context.span.start))
        )
        market = map(timeline.time_of, (context.span.start, context.span.stop))
        present = await context.stays(self, Timeline(known, slots.slot_seconds, 1), period.deadline)
        planned_wh, before = np.zeros(len(self.rows), np.int64), context.plan_of(period.index - 1)
        if before and known < slots.start and len(before.notes.get("car_wh", ())) == len(self.rows):
            planned_wh = before.notes["car_wh"][:, slots.slot_at(known) :].sum(axis=1)
        expected, (start, end) = [], market
        for unit, settings in enumerate(self.settings):
            usual = Stays.daily(settings.usual_day, slots, context.zone).within(start, end)
            usual = self._foreseen[unit] if self._foreseen else usual
            if present is not None:
                now = self._with_departures(unit, present[unit])
                now = replace(now, need_wh=np.maximum(now.need_wh - planned_wh[unit], 0))
                usual = now.then(usual, after=known)
            expected.append(usual)
        return expected

    def _with_departures(self, unit: int, stays: Stays) -> Stays:
        """A car that does not tell when it leaves does so as usual, or may do so at any moment."""
        if (stays.leaves > stays.arrives).all():
            return stays
        now, minute = int(stays.arrives[0]), self.settings[unit].leaves
        leaves = now + self.step_seconds
        if minute is not None:
            local = datetime.fromtimestamp(now, self.context.zone)
            today = datetime.combine(local.date(), time(), local.tzinfo) + timedelta(minutes=minute)
            leaves = int((today if today > local else today + timedelta(days=1)).timestamp())
        return replace(stays, leaves=np.array([leaves]))

    async def _in_turn(
        self,
        stream: Stream[Load],
        turn: Turn,
        period: Period,
        tariff: Tariff,
        expected: Expectation,
        decide: Callable[[int, MeterFlows], Ints],
    ) -> Ints:
        """[unit, slot]. Each day another household has the first choice."""
        load_wh = np.zeros((len(self.rows), expected.net_wh.shape[1]), np.int64)

        def decide_all(member: int, flows: MeterFlows) -> Ints:
            units = np.flatnonzero(self.members == member)
            for unit in units.tolist():
                load_wh[unit] = decide(unit, flows)
                flows = flows if unit == units[-1] else flows.with_load(member, load_wh[unit])
            return np.asarray(load_wh[units].sum(axis=0))

        own = set(self.members.tolist())
        members = sorted(own.union(m for m, said in expected.neighbours.items() if said.has_cars))
        players = [
            (member, partial(decide_all, member) if member in own else None)
            for member in np.roll(members, period.timeline.start // DAY_SECONDS).tolist()
        ]
        flows = MeterFlows.of(tariff, expected.available, expected.net_wh)
        await in_turn(self.context, stream, turn, period.deadline, flows, players)
        return load_wh
