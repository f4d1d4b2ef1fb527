"""A household's battery: it plans at the gate, and corrects itself as each slot begins.

The batteries of a community decide in turn, each knowing the loads of those before it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.devices.battery.control import Controller, Flows, Post, take_turns
from commonwatt.devices.battery.model import Battery
from commonwatt.devices.battery.prices import Objective
from commonwatt.household.bidding import night_slots
from commonwatt.household.pool_prices import PoolPrices
from commonwatt.inputs.household import HomeBattery
from commonwatt.live.agent.home import Home, Neighbourhood, as_message
from commonwatt.live.agent.memory import Memory
from commonwatt.live.agent.plan import plan_of
from commonwatt.live.meters.sensors import Sensor, Wiring
from commonwatt.live.runtime.messages import BATTERY_PLAN, BATTERY_SLOT, Load, Storage, Stream
from commonwatt.live.runtime.peers import Limit, Task, Turn, wait_until
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import MAX_WH, Ints

# A battery's own count of its charge may stray a little beyond its ends.
_CHARGE_PERCENT = (-5, 105)


@dataclass(frozen=True)
class BatteryPlan:
    load_wh: Ints
    stored_wh: float
    """As the period starts."""
    limit_micro: Ints | None


class HomeStorage:
    def __init__(self, home: Home, settings: HomeBattery, memory: Memory, wiring: Wiring) -> None:
        self._home, self._view, self._memory = home, home.view, memory
        self.battery = battery = Battery.of(settings.unit, home.view.terms.slot_seconds)
        self.traits = Storage(
            shared=settings.shared,
            power_wh=min(battery.power_wh, MAX_WH),
            slots_to_fill=battery.slots_to_fill,
        )
        self._charge = Sensor(wiring, settings.charge, _CHARGE_PERCENT)
        self._coming: dict[int, Controller] = {}
        self._running: dict[int, Controller] = {}
        """Each holds one period at most."""
        home.peers.listen(BATTERY_PLAN)
        home.peers.listen(BATTERY_SLOT)

    def plan(
        self, period: int, around: Neighbourhood, pool: PoolPrices, limit: Limit
    ) -> Task[BatteryPlan | None]:
        """`around` runs over the period and the day after it. None if its charge is unknown."""
        home, timeline = self._home, self._view.schedule.timeline(period)
        tariff, turn = self._tariff_ahead(period), Turn(timeline.start)
        stored_wh = yield from self._stored_wh(self._view.slot_start, limit)
        flows = yield from self._await_turn(BATTERY_PLAN, turn, tariff, around, limit)
        if stored_wh is None:
            home.peers.say(BATTERY_PLAN, turn, Load(load_wh=[0] * len(tariff.fee_micro)))
            return None
        stored_wh = self._as_planned_by(period, stored_wh)
        course = self._course(flows, around, stored_wh)
        self._coming = {one: kept for one, kept in self._coming.items() if one == period - 1}
        self._coming[period] = course
        home.peers.say(BATTERY_PLAN, turn, Load(load_wh=as_message(course.load_wh)))
        limit_micro = None
        if home.market != "pool" and not self.traits.shared:
            night = night_slots(timeline, self._view.mirror.description.timezone)
            limit_micro = course.limits(home.bidder, pool, night)
        return BatteryPlan(course.load_wh[: timeline.slots], stored_wh, limit_micro)

    def steer(self, slot: int, around: Neighbourhood, limit: Limit) -> Task[int | None]:
        """Its load in the slot that begins. `around` holds that slot alone."""
        home, terms = self._home, self._view.terms
        period, within = divmod(slot, terms.period_slots)
        tariff = self._memory.tariff_ahead(slot, 1)
        turn = Turn(terms.genesis + slot * terms.slot_seconds)
        stored_wh = yield from self._stored_wh(turn.moment, limit)
        flows = yield from self._await_turn(BATTERY_SLOT, turn, tariff, around, limit)
        load_wh = None
        if stored_wh is not None:
            if period not in self._running:
                course = self._coming.get(period) or self._course_alone(slot, around, stored_wh)
                course.hold(home.view.mirror.trades(period), home.number, terms.period_slots)
                self._running = {period: course}
            load_wh = int(self._running[period].correct(within, flows, stored_wh)[0])
        home.peers.say(BATTERY_SLOT, turn, Load(load_wh=as_message(np.array([load_wh or 0]))))
        return load_wh

    def _await_turn(
        self, stream: Stream[Load], turn: Turn, tariff: Tariff, around: Neighbourhood, limit: Limit
    ) -> Task[Flows]:
        flows, order = _flows(tariff, around.net_wh), list(_fleet_shares(around.batteries))
        for member in order[: order.index(self._home.number)]:
            heard = yield from self._home.peers.gather(stream, turn, [member], limit)
            if heard and len(heard[member].load_wh) == len(tariff.fee_micro):
                flows = flows.with_load(member, np.array(heard[member].load_wh, np.int64))
        return flows

    def _course(self, flows: Flows, around: Neighbourhood, stored_wh: float) -> Controller:
        home = self._home
        share = _fleet_shares(around.batteries)[home.number]
        objective = Objective(self.traits.shared, self._view.terms.rule, share)
        if home.market == "equilibrium":
            least_wh, most_wh = home.grid_range_wh
            objective = replace(objective, grid_min_wh=least_wh, grid_max_wh=most_wh)
        post = Post(self.battery, home.number, objective)
        return Controller(post, flows, stored_wh, trading=home.market != "pool")

    def _course_alone(self, slot: int, around: Neighbourhood, stored_wh: float) -> Controller:
        """After a restart, the neighbours' forecasts for the running period are gone."""
        period, within = divmod(slot, self._view.terms.period_slots)
        tariff = self._tariff_ahead(period)
        ahead_wh = self._memory.forecast_wh(slot + np.arange(len(tariff.fee_micro) - within))
        flows = _flows(tariff, {self._home.number: np.pad(ahead_wh, (within, 0))})
        return self._course(flows, around, stored_wh)

    def _tariff_ahead(self, period: int) -> Tariff:
        slots = self._view.terms.period_slots
        return self._memory.tariff_ahead(period * slots, slots + self._memory.day)

    def _stored_wh(self, moment: int, limit: Limit) -> Task[float | None]:
        yield from wait_until(self._view, lambda: self._charge.is_fresh(moment), limit.times(0.5))
        percent = self._charge.value()
        return None if percent is None else min(max(percent / 100, 0), 1) * self.battery.capacity_wh

    def _as_planned_by(self, period: int, stored_wh: float) -> float:
        """The charge expected at a period's start: the one measured, and the plan until then."""
        if (plan := plan_of(self._home.services.journal, period - 1)) is None:
            return stored_wh
        left_wh = plan.battery_wh[self._view.slot % self._view.terms.period_slots :]
        load_wh = self.battery.follow(stored_wh, np.array(left_wh, np.int64))
        return stored_wh + float(self.battery.gain_wh(load_wh).sum())


def _flows(tariff: Tariff, net_wh: Mapping[int, Ints]) -> Flows:
    table = np.zeros((max(net_wh) + 1, len(tariff.fee_micro)), np.int64)
    table[list(net_wh)] = list(net_wh.values())
    return Flows.of(tariff, np.ones(table.shape, np.bool_), table)


def _fleet_shares(batteries: Mapping[int, Storage]) -> dict[int, float]:
    """By member, in the order of deciding."""
    members = sorted(batteries)
    sizes = [
        (one.shared, one.power_wh, one.slots_to_fill) for one in map(batteries.__getitem__, members)
    ]
    return {members[place]: share for place, share in take_turns(sizes)}
