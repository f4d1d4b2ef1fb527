"""What the generators made, and what that cost their owners."""

from typing import Any

from commonwatt.model.results import Results
from commonwatt.reports.section import Section, Table
from commonwatt.reports.wording import kwh, money


def sections(record: object, by_owner: dict[str, Any], results: Results) -> list[Section]:
    if not any(unit["generated_wh"] for unit in by_owner.values()):
        return []
    header = ("Owner", "Generated, kWh", f"Running cost, {results.currency}")
    rows = [
        (owner, kwh(unit["generated_wh"]), money(unit["running_cost_nano"]))
        for owner, unit in by_owner.items()
    ]
    note = "Owners pay their generators' running costs themselves: no bill here includes them."
    return [Section("Generators", [note], tables=[Table(header, rows)])]
