"""Batteries: each plans at the gate, again after clearing, and corrects itself every slot.

The batteries of a community decide in turn, each knowing the loads of those before it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from commonwatt.devices.battery.control import Controller, take_turns
from commonwatt.devices.battery.model import Battery
from commonwatt.devices.battery.prices import BatteryGoal
from commonwatt.devices.battery.simulator import SimulatedBatteries
from commonwatt.devices.turns import (
    CAR_PLAN,
    CAR_SLOT,
    MeterFlows,
    expect_ahead,
    in_turn,
    neighbours_cars_wh,
    slots_ahead,
    with_loads,
)
from commonwatt.household.bidding import night_slots
from commonwatt.household.context import Context, Expectation
from commonwatt.household.device import Device, SensorKind
from commonwatt.household.messages import (
    ROOMS_LOAD,
    BatterySize,
    Load,
    Neighbour,
    Stream,
    Turn,
)
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.inputs.site import Site
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.units import MAX_WH, Floats, Ints

BATTERY_PLAN = Stream("battery-plan", Load)
BATTERY_SLOT = Stream("battery-slot", Load)

_Decide = Callable[[int, float, MeterFlows], Ints]
"""A unit's load, from its share of the tie-line and the flows that those before it have left."""


class Batteries(Device):
    """A plan's notes hold each unit's load, and the charge that it expects to start with."""

    topic = "battery"
    # A battery's own count of its charge may stray a little beyond its ends.
    sensor = SensorKind("charge", "charge_percent", (-5, 105))
    needs_neighbours = uses_nowcast = True
    streams = (ROOMS_LOAD, CAR_PLAN, CAR_SLOT, BATTERY_PLAN, BATTERY_SLOT)

    def __init__(self, name: str, context: Context, units: Sequence[tuple[int, Any]]) -> None:
        batteries = [Battery.of(settings, context.timeline.slot_seconds) for _, settings in units]
        sizes = [
            (settings.shared, battery.power_wh, battery.slots_to_fill)
            for (_, settings), battery in zip(units, batteries, strict=True)
        ]
        order = [place for place, _ in take_turns(sizes)]
        super().__init__(name, context, [units[place] for place in order])
        self.batteries = [batteries[place] for place in order]
        self._sizes = [sizes[place] for place in order]
        self._capacity_wh = np.array([battery.capacity_wh for battery in self.batteries])
        self._planned: dict[int, tuple[list[Controller], Expectation]] = {}
        """By period, with the community as it was expected without batteries."""

    async def plan(self, period: Period, plan: Plan) -> Plan:
        context, slots = self.context, period.timeline.slots
        ahead, controllers, turn = slots_ahead(context, period), [], Turn(period.timeline.start)
        expected = await expect_ahead(context, period, plan, ahead)
        cars_wh = await neighbours_cars_wh(context, CAR_PLAN, turn, period, expected, slots)
        expected = with_loads(context, expected, cars_wh)
        stored_wh = await self._charge_at_start_wh(period)
        fullest = self._fullest(period, len(ahead), expected.neighbours)

        def decide(unit: int, share: float, flows: MeterFlows) -> Ints:
            if stored_wh is None:
                return np.zeros(len(ahead), np.int64)
            goal = self._goal(unit, share, fullest)
            controllers.append(self._controller(period, unit, goal, flows, stored_wh[unit]))
            return np.asarray(controllers[unit].load_wh)

        tariff = context.tariff_ahead(ahead, period, 0)
        load_wh = await self._in_turn(BATTERY_PLAN, turn, period, tariff, expected, decide)
        if stored_wh is None:
            return plan
        self._remember(period, controllers, expected)

        limits, night = dict(plan.own_limit_micro), night_slots(period.timeline, context.zone)
        for row, settings, controller in zip(self.rows, self.settings, controllers, strict=True):
            if context.market.has_orders and not settings.shared:
                bidder = context.bidders[row]
                limits[row] = controller.limits(bidder, period.pool, night, limits.get(row))
        plan = replace(plan, own_limit_micro=limits).with_notes(battery_start_wh=stored_wh)
        return self.with_loads(plan, load_wh[:, :slots])

    async def replan(self, period: Period, plan: Plan, trades: Trades) -> Plan:
        if plan.is_firm or not self.context.market.has_orders or period.index not in self._planned:
            return plan
        (controllers, expected), slots = self._planned[period.index], period.timeline.slots
        net_wh = expected.net_wh[:, :slots].copy()
        net_wh[self.context.members] = plan.net_wh - plan.load_of(self.name)
        expected = replace(expected, net_wh=net_wh, available=expected.available[:, :slots])
        decide = _correcting(controllers, period, trades, 0, plan.notes["battery_start_wh"])
        turn = Turn(period.timeline.start, 1)
        load_wh = await self._in_turn(BATTERY_PLAN, turn, period, period.tariff, expected, decide)
        return self.with_loads(plan, load_wh)

    async def deliver(self, delivery: Delivery) -> Ints | None:
        context, period, span = self.context, delivery.period, delivery.slots
        seen = await context.nowcast(delivery, self)
        turn, tariff, slots = Turn(delivery.start), period.tariff.at(span), span.stop - span.start
        cars_wh = await neighbours_cars_wh(context, CAR_SLOT, turn, period, seen, slots)
        seen = replace(seen, net_wh=seen.net_wh + cars_wh)
        stored_wh = await context.measure(self, delivery.start, period.deadline)
        if stored_wh is None:
            context.messenger.say(BATTERY_SLOT, turn, Load(load_wh=[0]))
            return None
        if context.has_foresight and delivery.plan.is_firm:
            # A market or the feeder relies on this plan, and nothing unforeseen has happened.
            load_wh = delivery.plan.notes["battery_wh"][:, span] * seen.available[self.members]
        else:
            if period.index not in self._planned:
                self._plan_alone(period, seen, stored_wh)
            controllers = self._planned[period.index][0]
            decide = _correcting(controllers, period, delivery.trades, span.start, stored_wh)
            load_wh = await self._in_turn(BATTERY_SLOT, turn, period, tariff, seen, decide)
        self.confine(delivery, load_wh)
        if context.has_foresight or context.rules.envelopes == "off":
            return None
        # A limit must hold whether or not the battery's meter gives a reading.
        return self._leeway_wh(period, stored_wh, load_wh) * period.enrolled[self.rows, span]

    def with_loads(self, plan: Plan, load_wh: Ints) -> Plan:
        """The plan with these loads, [unit, slot]."""
        plan = plan.with_notes(battery_wh=load_wh)
        return plan.with_device(self.name, self.by_household(load_wh))

    def simulator(self, site: Site) -> SimulatedBatteries:
        return SimulatedBatteries(self, site)

    def state_of(self, sensed: Floats) -> Floats:
        return np.asarray(np.clip(sensed / 100, 0, 1) * self._capacity_wh)

    def sensed(self, state: Floats) -> Floats:
        return np.asarray(100 * state / np.maximum(self._capacity_wh, 1))

    def introduction(self) -> dict[str, Any]:
        shared, power_wh, slots = self._sizes[0]
        size = BatterySize(shared=shared, power_wh=min(power_wh, MAX_WH), slots_to_fill=slots)
        return {"battery": size}

    @staticmethod
    def warm_up() -> None:
        battery, ones = Battery(1000.0, 500, 0.9), np.ones((1, 4), np.int64)
        flows = MeterFlows.of(Tariff.flat(4, 300_000, 50_000), ones > 0, ones)
        Controller(battery, 0, BatteryGoal(False, Rule()), flows, 0.0, trading=True)
        battery.follow(0.0, ones[0])

    def _leeway_wh(self, period: Period, stored_wh: Floats, wanted_wh: Ints) -> Ints:
        context = self.context
        units = zip(self.batteries, stored_wh, wanted_wh, strict=True)
        least_wh, load_wh, most_wh = np.stack([one.reach_wh(*state) for one, *state in units], 1)
        feed_wh, draw_wh = np.minimum(load_wh, 0), np.maximum(load_wh, 0)
        boost_wh = least_wh if np.isfinite(context.grid_range_wh[1]) else feed_wh
        absorb_wh = draw_wh
        if context.rules.envelopes == "batteries-first":
            # A private battery takes only what its owner does not lose on.
            worthwhile_wh = [one.worthwhile_wh for one in self._planned[period.index][0]]
            is_shared = [[settings.shared] for settings in self.settings]
            absorb_wh = np.where(is_shared, most_wh, np.clip(worthwhile_wh, draw_wh, most_wh))
        return np.stack((boost_wh, feed_wh, load_wh, draw_wh, absorb_wh))

    def _fullest(self, period: Period, slots: int, neighbours: Mapping[int, Neighbour]) -> Floats:
        """`BatteryGoal.fullest`. All batteries are asked to keep the same share free."""
        context, room_wh = self.context, self.context.room_wh
        # An agent remembers the last room that it was told, even once envelopes are turned off.
        if context.rules.envelopes != "batteries-first" or room_wh is None or not len(room_wh):
            return np.ones(slots + 1)
        sizes = (said.battery for said in neighbours.values() if said.battery)
        fleet_wh = self._capacity_wh.sum() + sum(one.power_wh * one.slots_to_fill for one in sizes)
        of_day = period.span.start - context.span.start + np.arange(slots + 1)
        return np.asarray(1 - np.minimum(room_wh.take(of_day, mode="wrap") / max(fleet_wh, 1), 1))

    async def _charge_at_start_wh(self, period: Period) -> Floats | None:
        """The charge expected as the period starts: the last measured, and the plan since."""
        context = self.context
        known = period.span.start if context.has_foresight else period.measured
        stored_wh = await context.measure(self, context.timeline.time_of(known), period.deadline)
        before = context.plan_of(period.index - 1)
        if stored_wh is None or before is None or known == period.span.start:
            return stored_wh
        planned_wh = before.notes.get("battery_wh", ())
        for unit, (battery, load_wh) in enumerate(zip(self.batteries, planned_wh, strict=False)):
            load_wh = battery.follow(stored_wh[unit], load_wh[known - period.span.start :])
            stored_wh[unit] += battery.gain_wh(load_wh).sum()
        return stored_wh

    def _plan_alone(self, period: Period, seen: Expectation, stored_wh: Floats) -> None:
        """After a restart, the neighbours' forecasts for the running period are gone."""
        context, ahead = self.context, slots_ahead(self.context, period)
        net_wh = np.zeros((len(seen.net_wh), len(ahead)), np.int64)
        net_wh[context.members] = context.forecast_wh(period.span.start, ahead)
        alone = Expectation(net_wh, np.ones(net_wh.shape, np.bool_))
        flows = MeterFlows.of(context.tariff_ahead(ahead, period, 0), alone.available, net_wh)
        fullest = self._fullest(period, len(ahead), seen.neighbours)
        controllers = [
            self._controller(period, unit, self._goal(unit, share, fullest), flows, stored_wh[unit])
            for _, unit, share in self._turns(seen.neighbours)
            if unit is not None
        ]
        self._remember(period, controllers, alone)

    def _remember(self, period: Period, controllers: list[Controller], on: Expectation) -> None:
        self._planned = {at: one for at, one in self._planned.items() if at >= period.index - 1}
        self._planned[period.index] = controllers, on

    def _goal(self, unit: int, share: float, fullest: Floats) -> BatteryGoal:
        shared, context = self.settings[unit].shared, self.context
        return BatteryGoal(shared, context.rule, share, *context.grid_range_wh, fullest)

    def _controller(
        self, period: Period, unit: int, goal: BatteryGoal, flows: MeterFlows, stored_wh: float
    ) -> Controller:
        context = self.context
        sees_the_end = period.span.stop + context.timeline.slots_per_day >= context.span.stop
        return Controller(
            self.batteries[unit],
            int(self.members[unit]),
            goal,
            flows,
            float(stored_wh),
            trading=context.market.has_orders,
            final=context.has_foresight and sees_the_end,
        )

    def _turns(self, neighbours: Mapping[int, Neighbour]) -> list[tuple[int, int | None, float]]:
        """In the order of deciding: each battery's member, its place among the own units, if it
        is one, and its share of the tie-line."""
        fleet: list[tuple[int, int | None, tuple[bool, int, float]]] = [
            (member, unit, self._sizes[unit]) for unit, member in enumerate(self.members.tolist())
        ]
        for member, said in neighbours.items():
            if size := said.battery:
                fleet.append((member, None, (size.shared, size.power_wh, size.slots_to_fill)))
        if neighbours:
            # Every process must break ties in the same way.
            fleet.sort(key=lambda battery: battery[0])
        shares = take_turns([size for _, _, size in fleet])
        return [(*fleet[place][:2], share) for place, share in shares]

    async def _in_turn(
        self,
        stream: Stream[Load],
        turn: Turn,
        period: Period,
        tariff: Tariff,
        expected: Expectation,
        decide: _Decide,
    ) -> Ints:
        """The own units' loads, [unit, slot]."""
        players = [
            (member, None if unit is None else partial(decide, unit, share))
            for member, unit, share in self._turns(expected.neighbours)
        ]
        flows = MeterFlows.of(tariff, expected.available, expected.net_wh)
        return np.array(await in_turn(self.context, stream, turn, period.deadline, flows, players))


def _correcting(
    controllers: Sequence[Controller], period: Period, trades: Trades, slot: int, stored_wh: Floats
) -> _Decide:
    """How planned units decide from a slot of the period on, once its trades are known."""

    def decide(unit: int, share: float, flows: MeterFlows) -> Ints:
        controllers[unit].revalue(trades, period.timeline.slots)
        return controllers[unit].correct(period.tariff, slot, flows, stored_wh[unit])

    return decide
