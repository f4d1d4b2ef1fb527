"""Where and when the feeder was stressed, and who was curtailed for it."""

from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from commonwatt.grid.network import Labels
from commonwatt.grid.stress import Stress
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats
from commonwatt.reports import charts
from commonwatt.reports.charts import Series
from commonwatt.reports.feeder_drawing import FeederState, draw_feeder
from commonwatt.reports.section import Fact, Figure, Section, Table
from commonwatt.reports.time_axis import time_axis
from commonwatt.reports.wording import NO_VALUE, count, kwh, moment


@dataclass(frozen=True)
class FeederRun:
    timeline: Timeline
    zone: ZoneInfo
    members: tuple[str, ...]
    labels: Labels
    planned: Stress
    """Of the plans, before any curtailment."""
    outcome: Stress
    curtailed_wh: NDArray[np.int32]
    """[member, slot]"""
    infeasible_slots: int
    unmeasured_slots: int

    @property
    def loss_wh(self) -> int:
        return round(float(np.nansum(self.outcome.loss_w)) * self.timeline.slot_hours)

    def summary(self) -> dict[str, Any]:
        outcome = self.outcome
        by_member = zip(self.members, self.curtailed_wh.sum(axis=1).tolist(), strict=True)
        return {
            "min_voltage_pu": _extreme(np.fmin, outcome.lowest_pu),
            "max_voltage_pu": _extreme(np.fmax, outcome.highest_pu),
            "max_line_loading_percent": _extreme(np.fmax, 100 * outcome.line_loading),
            "max_transformer_loading_percent": _extreme(np.fmax, 100 * outcome.transformer_loading),
            "loss_wh": self.loss_wh,
            "planned_violation_slots": int(self.planned.violated.sum()),
            "infeasible_slots": self.infeasible_slots,
            "violation_slots": int(outcome.violated.sum()),
            "diverged_slots": int(outcome.diverged.sum()),
            "curtailed_wh": int(self.curtailed_wh.sum()),
            "curtailed_wh_by_member": {member: wh for member, wh in by_member if wh},
        }


def sections(run: FeederRun, figures: object, results: object) -> list[Section]:
    return [feeder_section(run)]


def feeder_section(run: FeederRun) -> Section:
    outcome = run.outcome
    worst = FeederState(outcome.node_lowest_pu, outcome.node_highest_pu, outcome.branch_loading)
    title = "The feeder at each part's worst: the square is the supply, a ring is a transformer"
    drawing = draw_feeder(title, outcome.network, run.labels, run.members, worst)
    tables = [_violation_table(run), _curtailment_table(run)]
    return Section(
        "The feeder",
        facts=_facts(run),
        paragraphs=_story(run),
        figures=[drawing, *_charts(run)],
        tables=[table for table in tables if table.rows],
        tone="caution" if outcome.violated.any() else "plain",
    )


def _extreme(kind: np.ufunc, values: Floats) -> float | None:
    extreme = kind.reduce(values)
    return None if np.isnan(extreme) else round(float(extreme), 6)


def _facts(run: FeederRun) -> list[Fact]:
    outcome = run.outcome
    loading = np.fmax(outcome.line_loading, outcome.transformer_loading)
    peak = _extreme(np.fmax, loading)
    low, high = _extreme(np.fmin, outcome.lowest_pu), _extreme(np.fmax, outcome.highest_pu)
    when = "" if peak is None else moment(run.timeline.local(int(np.nanargmax(loading)), run.zone))
    return [
        Fact("Slots beyond a limit", f"{outcome.violated.sum():,}", f"of {run.timeline.slots:,}"),
        Fact("Highest loading", NO_VALUE if peak is None else f"{peak:.0%}", when),
        Fact(
            "Voltage",
            NO_VALUE if low is None or high is None else f"{100 * low:.1f}–{high:.1%}",
            "of nominal",
        ),
        Fact("Losses", f"{kwh(run.loss_wh)} kWh", "in lines and transformers"),
    ]


def _story(run: FeederRun) -> list[str]:
    foreseen, violated = run.planned.violated, run.outcome.violated
    story = ["Each slot was checked twice by an AC power flow: as planned, and as it was metered."]
    if foreseen.any():
        story.append(f"The plan would have broken a limit in {count(int(foreseen.sum()), 'slot')}.")
    if cut_wh := int(run.curtailed_wh.sum()):
        story.append(f"Exports were curtailed by {kwh(cut_wh)} kWh, without payment.")
    if violated.any():
        first = moment(run.timeline.local(int(violated.argmax()), run.zone))
        story.append(
            f"A limit was broken in {count(int(violated.sum()), 'slot')}, first on {first}. "
            f"The plan had not foreseen {(violated & ~foreseen).sum():,} of them."
        )
    else:
        story.append("No limit was broken.")
    remarks = {
        "no setting could meet the limits, so the safe setting was used": run.infeasible_slots,
        "the power flow had no solution, which counts as a violation": run.outcome.diverged.sum(),
        "a reading was missing, and the member's plan stood in for it": run.unmeasured_slots,
    }
    return [" ".join(story)] + [
        f"In {count(int(slots), 'slot')} {remark}." for remark, slots in remarks.items() if slots
    ]


def _charts(run: FeederRun) -> list[Figure]:
    axis, outcome, planned = time_axis(run.timeline, run.zone), run.outcome, run.planned
    loadings = [
        Series("Transformer", 100 * axis.max(outcome.transformer_loading), charts.BLUE),
        Series("Busiest line", 100 * axis.max(outcome.line_loading), charts.TEAL),
    ]
    if planned.violated.any():
        unrelieved = np.fmax(planned.line_loading, planned.transformer_loading)
        loadings.append(
            Series("Planned, uncurtailed", 100 * axis.max(unrelieved), charts.AMBER, True)
        )
    voltages = [
        Series("Highest", 100 * axis.max(outcome.highest_pu), charts.PURPLE),
        Series("Lowest", 100 * axis.min(outcome.lowest_pu), charts.BLUE),
    ]
    figures = [
        charts.line_chart(
            f"Highest loading in each {axis.step}", "% of rating", axis.labels, loadings
        ),
        charts.line_chart(f"Voltage in each {axis.step}", "% of nominal", axis.labels, voltages),
    ]
    if run.curtailed_wh.any():
        cut = Series("Curtailed", axis.sum(run.curtailed_wh.sum(axis=0)) / 1000, charts.AMBER)
        figures.append(
            charts.stacked_chart("Curtailed", f"kWh per {axis.step}", axis.labels, [cut])
        )
    if outcome.violated.any():
        broken = Series("Beyond a limit", axis.sum(outcome.violated), charts.RED)
        when = charts.stacked_chart("When a limit was broken", "slots", axis.labels, [broken])
        when["layout"]["height"] = 150
        when["layout"]["yaxis"]["tickvals"] = [0, int(axis.sum(outcome.violated).max())]
        figures.append(when)
    return figures


def _violation_table(run: FeederRun) -> Table:
    outcome, network = run.outcome, run.outcome.network
    rows = [
        (
            run.labels.branches[branch],
            f"{outcome.branch_loading[branch]:.1%}",
            f"{network.max_loading[branch]:.0%}",
            f"{outcome.branch_violations[branch]:,}",
        )
        for branch in np.flatnonzero(outcome.branch_violations)
    ]
    for node in np.flatnonzero(outcome.node_violations):
        low, high = network.voltage_limits[node]
        lowest, highest = outcome.node_lowest_pu[node], outcome.node_highest_pu[node]
        worst, limit = (lowest, low) if low - lowest > highest - high else (highest, high)
        slots = f"{outcome.node_violations[node]:,}"
        rows.append((f"Voltage at {run.labels.nodes[node]}", f"{worst:.1%}", f"{limit:.1%}", slots))
    return Table(("Part", "Worst", "Limit", "Slots beyond it"), rows, "Where a limit was broken")


def _curtailment_table(run: FeederRun) -> Table:
    energy_wh, slots = run.curtailed_wh.sum(axis=1), np.count_nonzero(run.curtailed_wh, axis=1)
    rows = [
        (run.members[member], kwh(int(energy_wh[member])), f"{slots[member]:,}")
        for member in np.argsort(-energy_wh, kind="stable")
        if energy_wh[member]
    ]
    return Table(("Member", "Curtailed, kWh", "Slots"), rows, "Who was curtailed")
