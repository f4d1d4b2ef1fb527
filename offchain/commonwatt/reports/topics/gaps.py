"""Readings that were owed and never came, and those that came as estimates."""

import numpy as np

from commonwatt.model.results import Results
from commonwatt.model.totals import estimated_totals
from commonwatt.model.units import Bools
from commonwatt.reports import charts, wording
from commonwatt.reports.charts import Series
from commonwatt.reports.section import Section, Table
from commonwatt.reports.time_axis import TimeAxis


def gaps_section(results: Results, axis: TimeAxis) -> Section:
    title = "Missing data"
    missing, owed = results.missing, int(np.count_nonzero(results.enrolled))
    absent = int(np.count_nonzero(missing))
    if not absent:
        return Section(title, [f"None of the {owed:,} meter readings is missing."])
    affected = np.flatnonzero(missing.any(axis=1))
    paragraph = (
        f"{absent:,} of {owed:,} meter readings ({wording.percent(absent, owed)}) "
        f"{'is' if absent == 1 else 'are'} missing, from {wording.count(len(affected), 'member')}. "
        "A missing reading is not taken for a zero, nor estimated: the member has no part in that "
        "slot and no bill for it, and everyone else is settled as usual."
    )
    series = Series("Missing", axis.sum(missing.sum(axis=0)), charts.RED)
    chart = charts.stacked_chart(
        f"Missing readings in each {axis.step}", "Readings", axis.labels, [series]
    )
    chart["layout"]["height"] = 180
    table = Table(
        ["Member", "Missing readings", "Of its readings", "Gaps", "Longest gap", "Starting"],
        [_row(results, member, missing[member]) for member in affected.tolist()],
    )
    return Section(title, [paragraph], [chart], [table])


def estimates_section(results: Results) -> Section | None:
    estimated = estimated_totals(results)
    if not estimated:
        return None
    readings = results.readings
    slots, present = sum(own.slots for own in estimated.values()), int(readings.present.sum())
    paragraph = (
        f"{slots:,} of {present:,} meter readings ({wording.percent(slots, present)}) "
        f"{'is an estimate' if slots == 1 else 'are estimates'}, from "
        f"{wording.count(len(estimated), 'member')}: the meter file marks them so, or a register "
        "had a gap. They are billed like the others, and may change in a later download."
    )
    rows = [
        [
            results.members[member],
            f"{own.slots:,}",
            wording.percent(own.slots, int(readings.present[member].sum())),
            wording.kwh(own.import_wh),
            wording.kwh(own.export_wh),
        ]
        for member, own in estimated.items()
    ]
    header = ["Member", "Estimated readings", "Of its readings", "Drawn kWh", "Fed in kWh"]
    return Section("Estimated data", [paragraph], tables=[Table(header, rows)])


def _row(results: Results, member: int, missing: Bools) -> list[str]:
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    firsts, lengths = edges[::2], edges[1::2] - edges[::2]
    absent, longest = int(lengths.sum()), lengths.argmax()
    return [
        results.members[member],
        f"{absent:,}",
        wording.percent(absent, int(np.count_nonzero(results.enrolled[member]))),
        f"{len(firsts):,}",
        wording.duration(int(lengths[longest]) * results.timeline.slot_seconds),
        wording.moment(results.timeline.local(int(firsts[longest]), results.zone)),
    ]
