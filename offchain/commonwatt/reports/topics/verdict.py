"""The audit's verdict."""

from commonwatt.audit.verdict import Verdict
from commonwatt.reports import wording
from commonwatt.reports.section import Section, Table

_MOST_LINES = 50


def verdict_section(verdict: Verdict, introduction: str, command: str) -> Section:
    checked = [
        wording.count(number, kinds.removesuffix("s"))
        for kinds, number in verdict.checked.items()
        if number
    ]
    work = f"checked {wording.listing(checked)}" if checked else "has had nothing to check"
    found = "no discrepancy" if verdict.clean else _discrepancies(verdict)
    lists = (
        ("Discrepancies", [str(finding) for finding in verdict.findings]),
        ("Within the rules, but worth knowing", verdict.notes),
        ("What this audit cannot prove", verdict.limits),
    )
    return Section(
        "The audit is clean" if verdict.clean else "The audit failed",
        [
            f"{introduction} A separate program recomputed the bills from the ledger's records. "
            f"It {work}, and found {found}. Anyone can repeat it:"
        ],
        command=command,
        tables=[_list(heading, list(lines)) for heading, lines in lists if lines],
        tone="good" if verdict.clean else "bad",
    )


def alarm_section(verdict: Verdict) -> Section:
    """For the top of a page whose audit failed."""
    problem = f"The audit found {_discrepancies(verdict)}. The first is: {verdict.findings[0]}"
    return Section("Do not rely on these figures", [problem], tone="bad")


def _discrepancies(verdict: Verdict) -> str:
    number = len(verdict.findings)
    return f"{number:,} {'discrepancy' if number == 1 else 'discrepancies'}"


def _list(heading: str, lines: list[str]) -> Table:
    if len(lines) > _MOST_LINES:
        lines = [*lines[:_MOST_LINES], f"… and {len(lines) - _MOST_LINES:,} more"]
    return Table([heading], [[line] for line in lines])
