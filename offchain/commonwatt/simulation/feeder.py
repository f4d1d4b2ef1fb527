"""A run's feeder: checks each plan, has it curtailed where need be, and checks what happened."""

import logging
from dataclasses import replace

import numpy as np

from commonwatt.grid.feeder import feeder_of
from commonwatt.grid.power_flow import Flows, PowerFlow
from commonwatt.grid.stress import Stress
from commonwatt.household.plan import Period, Plan
from commonwatt.markets.dispatch.relief import broken_slots, relief_task
from commonwatt.markets.dispatch.task import Decided
from commonwatt.model.readings import Readings
from commonwatt.model.units import Ints
from commonwatt.reports.parts.grid import FeederRun
from commonwatt.simulation.contests import Contests
from commonwatt.simulation.scenario import Scenario

_LOG = logging.getLogger(__name__)


class Feeder:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._slots = scenario, scenario.site.slots
        self._model = feeder_of(scenario.community, scenario.site)
        self._flow = PowerFlow(self._model.network)
        self.contests = Contests(scenario, self._flow, self._model.confirm)

        slots = self._slots.slots
        self._planned, self._outcome = (Stress(self._model.network, slots) for _ in range(2))
        self._curtailed_wh = np.zeros((len(scenario.roster.members), slots), np.int32)
        self._unmeasured = np.zeros(slots, np.bool_)

    def curtailable_wh(self, plan: Plan) -> Ints:
        """[member, slot]: exports from generation, in the slots whose plan breaks a limit."""
        return plan.curtailable_wh * broken_slots(self._flow, plan.net_wh, self._slots.slot_seconds)

    def check(self, period: Period, plan: Plan, cleared_by: Decided | None) -> Plan:
        """The plan with the set-points of the market's contest, or of those that relieve it."""
        net_wh, span, decided = plan.net_wh, self._in_run(period), {}
        if cleared_by:
            points = decided[0] = cleared_by.set_points
            dispatched = self._solve(
                net_wh - points.generated_wh[:, None], points.reactive_varh[:, None]
            )
            self._planned.add(span, dispatched)
        else:
            self._planned.add(span, self._solve(net_wh, np.zeros_like(net_wh)))
            curtailable_wh, seconds = plan.curtailable_wh, self._slots.slot_seconds
            for slot in np.flatnonzero(self._planned.violated[span]).tolist():
                if task := relief_task(
                    self._flow, seconds, net_wh[:, slot], curtailable_wh[:, slot]
                ):
                    decided[slot] = self.contests.hold(period, slot, task).set_points
                else:
                    self.contests.note_infeasible(period, slot)
        checked = replace(plan.with_contests(decided), is_firm=True)
        assert checked.set_points is not None
        self._curtailed_wh[:, span] += checked.net_wh - net_wh + checked.set_points.generated_wh
        return checked

    def watch(
        self, period: Period, plan: Plan, readings: Readings, cut_wh: Ints, unread_wh: Ints
    ) -> None:
        """Check what happened. `unread_wh` stands in where a reading is missing."""
        assert plan.set_points is not None
        span = self._in_run(period)
        self._curtailed_wh[:, span] += cut_wh
        net_wh = np.where(readings.present, readings.net_wh, unread_wh * period.enrolled)
        self._unmeasured[span] = (period.enrolled & ~readings.present).any(axis=0)
        self._outcome.add(span, self._solve(net_wh, plan.set_points.reactive_varh))
        if span.stop == self._slots.slots and self._outcome.violated.any():
            _LOG.warning(
                "the feeder broke a limit in %d of %d slots: the report shows where and when",
                self._outcome.violated.sum(),
                len(self._outcome.violated),
            )

    def record(self) -> FeederRun:
        return FeederRun(
            timeline=self._slots,
            zone=self._scenario.settings.timezone,
            members=self._scenario.roster.members,
            labels=self._model.labels,
            planned=self._planned,
            outcome=self._outcome,
            curtailed_wh=self._curtailed_wh,
            infeasible_slots=self.contests.infeasible,
            unmeasured_slots=int(self._unmeasured.sum()),
        )

    def _solve(self, net_wh: Ints, reactive_varh: Ints) -> Flows:
        seconds = self._slots.slot_seconds
        return self._flow.solve(self._flow.metered_va(net_wh.T, reactive_varh.T, seconds))

    def _in_run(self, period: Period) -> slice:
        return slice(*self._slots.overlapping(period.timeline.start, period.timeline.end))
