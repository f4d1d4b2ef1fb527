"""The batteries' stage: each plans at the gate, and corrects itself slot by slot in delivery."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.devices.battery.control import Controller, Flows
from commonwatt.household.bidding import Bidder, night_slots
from commonwatt.household.nowcast import Nowcast
from commonwatt.model.readings import Readings
from commonwatt.model.units import Floats, Ints
from commonwatt.reports.section import Section
from commonwatt.simulation.battery_fleet import look_ahead, make_fleet
from commonwatt.simulation.battery_log import BatteryLog
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Clearing, Outcome, Period, Plan, Stage

KIND = "batteries"


class Batteries(Stage):
    """The batteries decide in turn, each knowing the set-points of those before it.

    Arrays of loads are [unit, slot], in the order of `units`.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._perfect = scenario.options.forecast == "perfect"
        self.units = make_fleet(scenario)
        self.log = BatteryLog(scenario, self.units)
        self.planned_wh = np.zeros_like(self.log.load_wh)
        self._courses: list[Controller] = []
        self._adopted = False
        self._nowcast = Nowcast(len(scenario.roster.members))

    def plan(self, period: Period, plan: Plan) -> Plan:
        roster, flows = self._scenario.roster, look_ahead(self._scenario, period, plan)
        trading, final = self._scenario.options.market != "pool", self._is_final(period)
        night = night_slots(period.timeline, roster.zone)
        limits = dict(plan.own_limit_micro)
        self._courses, self._adopted = [], False
        for place, unit in enumerate(self.units):
            member, stored_wh = unit.member, self.charge_at_gate_wh(place, period)
            course = Controller(unit, flows, stored_wh, trading=trading, final=final)
            self._courses.append(course)
            self.planned_wh[place, period.span] = course.load_wh[: period.timeline.slots]
            flows = flows.with_load(member, course.load_wh)
            if trading and not unit.objective.shared:
                bidder = Bidder.of(roster.settings[member], roster.capacity_wh[member])
                limits[member] = course.limits(bidder, period.pool, night, limits.get(member))
        planned = plan.with_device(KIND, self._by_member(self.planned_wh[:, period.span]))
        return replace(planned, own_limit_micro=limits)

    def charge_at_gate_wh(self, place: int, period: Period) -> float:
        """The charge expected at the period's start: the last measured, and the plan since."""
        known = period.span.start if self._perfect else period.measured
        battery, stored_wh = self.units[place].battery, float(self.log.charge_wh[place, known])
        load_wh = battery.follow(stored_wh, self.planned_wh[place, known : period.span.start])
        return stored_wh + float(battery.gain_wh(load_wh).sum())

    def adopt(self, period: Period, plan: Plan, load_wh: Ints) -> Plan:
        """Take the loads that a market has agreed in place of the batteries' own plans."""
        self.planned_wh[:, period.span] = load_wh
        self._adopted = True
        return plan.with_device(KIND, self._by_member(load_wh))

    def check(self, period: Period, clearing: Clearing) -> Clearing:
        """Plan again with the trades that were won, so that the feeder checks what is meant."""
        for unit, course in zip(self.units, self._courses, strict=True):
            course.hold(clearing.trades, unit.member, period.timeline.slots)
        if self._adopted or self._scenario.options.market == "pool":
            return clearing
        flows = Flows.of(period.tariff, period.enrolled, _without_batteries_wh(clearing.plan))
        stored_wh = [self.charge_at_gate_wh(place, period) for place in range(len(self.units))]
        load_wh = self.planned_wh[:, period.span] = self._answers(flows, stored_wh)
        return replace(clearing, plan=clearing.plan.with_device(KIND, self._by_member(load_wh)))

    def deliver(self, period: Period, clearing: Clearing, readings: Readings) -> Readings:
        stored_wh = self.log.charge_wh[:, period.span.start].tolist()
        if self._perfect and (self._adopted or self._scenario.settings.grid):
            # A market or the feeder relies on this plan, and nothing unforeseen has happened.
            wanted_wh = self.planned_wh[:, period.span]
            load_wh = np.array(
                [
                    unit.battery.follow(stored, wanted * readings.present[unit.member])
                    for unit, stored, wanted in zip(self.units, stored_wh, wanted_wh, strict=True)
                ]
            )
        else:
            load_wh = self._answers(self._foreseen(period, clearing.plan, readings), stored_wh)
        self.log.record(period.span, load_wh)
        return readings.with_load(self._by_member(load_wh))

    def settled(self, outcome: Outcome) -> None:
        self.log.add_bills(outcome.bills)

    def summary(self) -> dict[str, Any]:
        return {KIND: self.log.summary()}

    def sections(self) -> list[Section]:
        return self.log.sections()

    def _foreseen(self, period: Period, plan: Plan, readings: Readings) -> Flows:
        """Each slot as the batteries foresee it from the one before."""
        expected_wh = _without_batteries_wh(plan)
        seen_wh = np.where(readings.present, readings.net_wh, expected_wh)
        if not self._perfect:
            seen_wh = self._nowcast.measure(expected_wh, seen_wh)
        # That a meter falls silent in a slot stops its own battery, but no other can know it yet.
        return replace(
            Flows.of(period.tariff, period.enrolled, seen_wh), available=readings.present
        )

    def _answers(self, flows: Flows, stored_wh: Sequence[float]) -> Ints:
        loads_wh = []
        for unit, course, stored in zip(self.units, self._courses, stored_wh, strict=True):
            loads_wh.append(course.correct(0, flows, stored))
            flows = flows.with_load(unit.member, loads_wh[-1])
        return np.array(loads_wh)

    def _is_final(self, period: Period) -> bool:
        """Whether the view ahead is known to reach the end of the run."""
        day = self._scenario.timeline.slots_per_day
        return self._perfect and period.span.stop + day >= self._scenario.span.stop

    def _by_member(self, load_wh: Ints) -> Ints:
        by_member = np.zeros((len(self._scenario.roster.members), load_wh.shape[1]), np.int64)
        np.add.at(by_member, [unit.member for unit in self.units], load_wh)
        return by_member


def _without_batteries_wh(plan: Plan) -> Floats:
    return (plan.net_wh - plan.device_wh[KIND]).astype(np.float64)
