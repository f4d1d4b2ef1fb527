"""What operating envelopes cut, and how often they overruled the devices."""

from typing import Any

from commonwatt.model.results import Results
from commonwatt.reports.section import Fact, Section, Table
from commonwatt.reports.wording import kwh, percent


def sections(run: object, figures: dict[str, Any], results: Results) -> list[Section]:
    cut_wh = {member: one["curtailed_wh"] for member, one in figures["members"].items()}
    if not cut_wh and not figures["overruled_slots"]:
        return []
    facts = [
        Fact("Cut by export caps", f"{kwh(sum(cut_wh.values()))} kWh", "unpaid"),
        Fact(
            "Devices overruled",
            f"{figures['overruled_slots']:,}",
            f"of {results.timeline.slots:,} slots",
        ),
    ]
    text = (
        "Before each slot, every exporter got a cap under which the community keeps its limits. "
        "Where room was short, devices were first told to change their plans: to feed less or "
        "store more before any export was cut, and to wait where imports were too high."
    )
    exported_wh = dict(
        zip(results.members, results.readings.export_wh.sum(1).tolist(), strict=True)
    )
    rows = [
        (member, kwh(wh), percent(wh, wh + exported_wh[member]))
        for member, wh in sorted(cut_wh.items(), key=lambda cut: -cut[1])
    ]
    table = Table(
        ("Member", "Cut (kWh)", "Of what it could export"), rows, "How evenly the cuts fell"
    )
    return [Section("Operating envelopes", [text], tables=[table] if rows else [], facts=facts)]
