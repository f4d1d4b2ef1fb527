"""The batteries' stage: each plans at the gate, and corrects itself slot by slot in delivery."""

from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.household.battery_control import appraise, break_even_limits, steer
from commonwatt.household.battery_nowcast import Nowcast
from commonwatt.household.battery_prices import Outlook, held_deals, hoped_deals
from commonwatt.household.bidding import Bidder, make_order, night_slots
from commonwatt.model.readings import Readings
from commonwatt.model.units import Ints
from commonwatt.reports.section import Section
from commonwatt.simulation.battery_fleet import Flows, look_ahead, make_fleet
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
        self._outlooks: list[Outlook] = []
        self._adopted = False
        self._nowcast = Nowcast(len(scenario.roster.members))

    def plan(self, period: Period, plan: Plan) -> Plan:
        scenario, roster, slots = self._scenario, self._scenario.roster, period.timeline.slots
        flows = look_ahead(scenario, period, plan)
        night = night_slots(period.timeline, roster.zone)
        self._outlooks, self._adopted = [], False
        trading = scenario.options.market != "pool"
        deals = hoped_deals(flows.tariff, scenario.settings.settlement.rule) if trading else None
        limits = dict(plan.own_limit_micro)
        for place, unit in enumerate(self.units):
            outlook = flows.outlook(unit.member, deals)
            self._outlooks.append(outlook)
            worth = appraise(unit.battery, unit.duty, outlook, final=self._is_final(period))
            stored_wh = self.charge_at_gate_wh(place, period)
            load_wh = steer(unit.battery, unit.duty, worth, stored_wh, outlook)
            flows = flows.with_load(unit.member, load_wh)
            load_wh = self.planned_wh[place, period.span] = load_wh[:slots]
            if trading and not unit.duty.shared:
                net_wh = flows.net_wh[unit.member, :slots].astype(np.int64)
                order = make_order(
                    Bidder.of(roster.settings[unit.member], roster.capacity_wh[unit.member]),
                    net_wh,
                    period.tariff,
                    period.pool,
                    night,
                    own_limit_micro=limits.get(unit.member),
                )
                worth_micro = worth.of_last_wh(unit.battery.charge_wh(stored_wh, load_wh))
                limits[unit.member] = break_even_limits(
                    unit.battery, period.tariff, net_wh, order, load_wh, worth_micro
                )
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

    def deliver(self, period: Period, clearing: Clearing, readings: Readings) -> Readings:
        if self._adopted and self._perfect:
            # Nothing was unforeseen, so there is nothing to correct.
            agreed_wh = self.planned_wh[:, period.span]
            for place, unit in enumerate(self.units):
                wanted_wh = agreed_wh[place] * readings.present[unit.member]
                stored_wh = self.log.charge_wh[place, period.span.start]
                self.log.record(place, period.span, unit.battery.follow(stored_wh, wanted_wh))
        else:
            self._correct(period, clearing, readings)
        return readings.with_load(self._by_member(self.log.load_wh[:, period.span]))

    def settled(self, outcome: Outcome) -> None:
        self.log.add_bills(outcome.bills)

    def summary(self) -> dict[str, Any]:
        return {KIND: self.log.summary()}

    def sections(self) -> list[Section]:
        return self.log.sections()

    def _correct(self, period: Period, clearing: Clearing, readings: Readings) -> None:
        """Value the charge again, now that the trades are known, and act on the measurements."""
        expected_wh = (clearing.plan.net_wh - clearing.plan.device_wh[KIND]).astype(np.float64)
        measured_wh = np.where(readings.present, readings.net_wh, expected_wh)
        seen_wh = measured_wh if self._perfect else self._nowcast.measure(expected_wh, measured_wh)
        # A meter that is silent in this slot still counts in the others' view: none can know yet.
        now = Flows.of(period.tariff, period.enrolled, seen_wh)
        for place, (unit, ahead) in enumerate(zip(self.units, self._outlooks, strict=True)):
            held = None
            if ahead.deals:
                held = held_deals(clearing.trades, unit.member, period.timeline.slots)
                ahead = replace(ahead, deals=held.then(ahead.deals))
            worth = appraise(unit.battery, unit.duty, ahead, final=self._is_final(period))
            outlook = replace(
                now.outlook(unit.member, held), available=readings.present[unit.member]
            )
            stored_wh = self.log.charge_wh[place, period.span.start]
            load_wh = steer(unit.battery, unit.duty, worth, stored_wh, outlook)
            self.log.record(place, period.span, load_wh)
            now = now.with_load(unit.member, load_wh)

    def _is_final(self, period: Period) -> bool:
        """Whether the view ahead is known to reach the end of the run."""
        day = self._scenario.timeline.slots_per_day
        return self._perfect and period.span.stop + day >= self._scenario.span.stop

    def _by_member(self, load_wh: Ints) -> Ints:
        by_member = np.zeros((len(self._scenario.roster.members), load_wh.shape[1]), np.int64)
        np.add.at(by_member, [unit.member for unit in self.units], load_wh)
        return by_member
