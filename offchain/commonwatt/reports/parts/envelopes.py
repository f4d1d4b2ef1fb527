"""What operating envelopes cut, and what batteries are owed for the cuts that they saved."""

from typing import Any

from commonwatt.model.results import Results
from commonwatt.reports.section import Fact, Section, Table
from commonwatt.reports.wording import count, kwh, money, percent


def sections(run: object, figures: dict[str, Any], results: Results) -> list[Section]:
    members, overruled = figures["members"], figures["overruled_slots"]
    if not members and not overruled:
        return []
    cut_wh = sum(one["curtailed_wh"] for one in members.values())
    saved_wh, paid_nano = (
        sum(max(one[key], 0) for one in members.values()) for key in ("relief_wh", "relief_nano")
    )
    facts = [
        Fact("Cut by export caps", f"{kwh(cut_wh)} kWh", "unpaid"),
        Fact("Taken by batteries instead", f"{kwh(saved_wh)} kWh"),
        Fact("Owed to their owners", money(paid_nano, results.currency), "beside the bills"),
    ]
    paragraphs = [
        "Before each slot, every exporter got a cap under which the community keeps its limits. "
        f"In {count(overruled, 'slot')} devices were told to draw or feed other than they wanted."
    ]
    if paid_nano:
        paragraphs.append(
            "Exporters owe the batteries' owners a price for the energy that would "
            "otherwise have been cut. That is in no bill: the community settles it separately."
        )
    exported_wh = dict(
        zip(results.members, results.readings.export_wh.sum(1).tolist(), strict=True)
    )
    rows = [
        (
            member,
            kwh(one["curtailed_wh"]),
            percent(one["curtailed_wh"], one["curtailed_wh"] + exported_wh[member]),
            kwh(one["relief_wh"]),
            money(one["relief_nano"]),
        )
        for member, one in members.items()
    ]
    header = ("Member", "Cut, kWh", "Of its export", "Relief, kWh", f"Relief, {results.currency}")
    caption = "Each member. Relief is positive for who gave it, and negative for who got it."
    tables = [Table(header, rows, caption)] if rows else []
    return [Section("Operating envelopes", paragraphs, tables=tables, facts=facts)]
