"""The feeder: checks every plan, has it curtailed where it must be, and checks what happened."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from commonwatt.devices.generator.model import curtailable_wh
from commonwatt.grid.feeder import open_feeder
from commonwatt.grid.power_flow import Flows, PowerFlow
from commonwatt.grid.stress import Stress
from commonwatt.markets.dispatch.task import Task, curtailing_can_help
from commonwatt.model.readings import Readings
from commonwatt.model.units import MAX_WH, Ints
from commonwatt.reports.feeder import FeederRun, feeder_section, feeder_summary
from commonwatt.reports.section import Section
from commonwatt.simulation.contests import Contests
from commonwatt.simulation.generators import KIND as GENERATORS
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Clearing, Period, Plan, Stage

if TYPE_CHECKING:
    from commonwatt.simulation.chain.replay import Replay

_LOG = logging.getLogger(__name__)


class Feeder(Stage):
    """It acts last, so it sees the other stages' plans and deliveries whole."""

    def __init__(self, scenario: Scenario) -> None:
        grid, members = scenario.settings.grid, scenario.roster.members
        assert grid is not None
        shared = members[len(scenario.community.members) :]
        self._scenario = scenario
        self._model = open_feeder(grid, scenario.community.path, members, shared)
        self._flow = PowerFlow(self._model.network)
        self.contests = Contests(scenario, self._flow, self._model.confirm)

        slots = scenario.span.stop - scenario.span.start
        self._planned, self._outcome = (Stress(self._model.network, slots) for _ in range(2))
        self._curtailed_wh = np.zeros((len(members), slots), np.int32)
        self._unmeasured = np.zeros(slots, np.bool_)
        # Both are [member, slot] of the period that has been checked.
        self._export_cap_wh: Ints = np.zeros((len(members), 0), np.int64)
        self._reactive_varh: Ints = np.zeros((len(members), 0), np.int64)

    def set_up(self, replay: "Replay") -> None:
        self.contests.set_up(replay)

    def curtailable_wh(self, plan: Plan) -> Ints:
        """[member, slot]: exports from generation, in the slots whose plan breaks a limit."""
        flows = self._solve(plan.net_wh, np.zeros_like(plan.net_wh))
        return _generated_exports_wh(plan) * ~self._flow.within_limits(flows)

    def check(self, period: Period, clearing: Clearing) -> Clearing:
        plan, decided = clearing.plan, self.contests.decided
        net_wh = plan.net_wh
        self._reactive_varh, bid_wh, cut_wh = np.zeros((3, *net_wh.shape), np.int64)
        for slot, by_market in decided.items():
            self._reactive_varh[:, slot] = by_market.set_points.reactive_varh
            bid_wh[:, slot] = by_market.set_points.generated_wh
        span = self._in_run(period)
        self._planned.add(span, self._solve(net_wh, self._reactive_varh))

        exports_wh = _generated_exports_wh(plan)
        for slot in np.flatnonzero(self._planned.violated[span]).tolist():
            if slot not in decided:
                self._relieve(period, slot, net_wh[:, slot], exports_wh[:, slot])

        self._export_cap_wh = np.full(net_wh.shape, MAX_WH)
        for slot, contest in decided.items():
            cut_wh[:, slot] = contest.set_points.curtailed_wh
            self._export_cap_wh[:, slot] = contest.set_points.export_cap_wh
        if GENERATORS in plan.device_wh:
            clearing = replace(clearing, plan=self._throttled(span, plan, cut_wh, bid_wh))
        return self.contests.conclude(clearing)

    def deliver(self, period: Period, clearing: Clearing, readings: Readings) -> Readings:
        span = self._in_run(period)
        surplus_wh = self._scenario.recorded.export_wh[:, period.span]
        cut_wh = np.clip(-readings.net_wh - self._export_cap_wh, 0, surplus_wh)
        self._curtailed_wh[:, span] += cut_wh
        readings = readings.with_load(cut_wh)
        # A missing reading is not a zero, and the plan is the best that is known of it.
        planned_wh = np.maximum(clearing.plan.net_wh, -self._export_cap_wh) * period.enrolled
        net_wh = np.where(readings.present, readings.net_wh, planned_wh)
        self._unmeasured[span] = (period.enrolled & ~readings.present).any(axis=0)
        self._outcome.add(span, self._solve(net_wh, self._reactive_varh))
        if period.span.stop == self._scenario.span.stop and self._outcome.violated.any():
            _LOG.warning(
                "the feeder broke a limit in %d of %d slots: the report shows where and when",
                self._outcome.violated.sum(),
                len(self._outcome.violated),
            )
        return readings

    def summary(self) -> dict[str, Any]:
        return {"grid": feeder_summary(self._run())}

    def sections(self) -> list[Section]:
        return [feeder_section(self._run())]

    def _relieve(self, period: Period, slot: int, net_wh: Ints, exports_wh: Ints) -> None:
        task = Task.curtailment(period.timeline.slot_seconds, net_wh, exports_wh)
        if curtailing_can_help(self._flow, task):
            self.contests.hold(period, slot, task)
        else:
            self.contests.note_infeasible(period, slot)

    def _throttled(self, span: slice, plan: Plan, cut_wh: Ints, bid_wh: Ints) -> Plan:
        """A generator that runs for its owner gives way before the sun does, as it burns fuel."""
        load_wh = plan.device_wh[GENERATORS]
        throttled_wh = np.minimum(cut_wh, -load_wh - bid_wh)
        self._curtailed_wh[:, span] += throttled_wh
        return plan.with_device(GENERATORS, load_wh + throttled_wh)

    def _solve(self, net_wh: Ints, reactive_varh: Ints) -> Flows:
        seconds = self._scenario.timeline.slot_seconds
        return self._flow.solve(self._flow.metered_va(net_wh.T, reactive_varh.T, seconds))

    def _in_run(self, period: Period) -> slice:
        first = self._scenario.span.start
        return slice(period.span.start - first, period.span.stop - first)

    def _run(self) -> FeederRun:
        scenario = self._scenario
        return FeederRun(
            timeline=scenario.timeline.window(scenario.span.start, scenario.span.stop),
            zone=scenario.settings.timezone,
            members=scenario.roster.members,
            labels=self._model.labels,
            planned=self._planned,
            outcome=self._outcome,
            curtailed_wh=self._curtailed_wh,
            infeasible_slots=self.contests.infeasible,
            unmeasured_slots=int(self._unmeasured.sum()),
        )


def _generated_exports_wh(plan: Plan) -> Ints:
    return curtailable_wh(plan.forecast_wh, -plan.device_wh.get(GENERATORS, 0), plan.net_wh)
