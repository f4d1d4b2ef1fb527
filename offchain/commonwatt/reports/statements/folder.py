"""Writing a month's statements, and saying what was written."""

from collections.abc import Iterator
from pathlib import Path

from commonwatt.inputs.staging import staged
from commonwatt.inputs.tables.words import listed
from commonwatt.model.errors import InputError
from commonwatt.reports import wording
from commonwatt.reports.statements import table
from commonwatt.reports.statements.sheet import render_statement
from commonwatt.reports.statements.statement import Statement, Statements


def choose(statements: Statements, member: str | None) -> list[Statement]:
    """All of them, or one member's."""
    chosen = [one for one in statements.members if member in (None, one.label.id)]
    if chosen:
        return chosen
    known = listed((one.label.id for one in statements.members), 8)
    if member in statements.ledger.members:
        problem = f"{member!r} was no member in {statements.month} and has no open balance"
    else:
        problem = f"no member is called {member!r}"
    raise InputError(f"--member: {problem}: use one of {known}")


def write_statements(
    out: Path, statements: Statements, chosen: list[Statement], audit_command: str
) -> None:
    with staged(out) as folder:
        for statement in chosen:
            page = render_statement(statements, statement, audit_command)
            (folder / statement.page_name).write_text(page, "utf-8")
        (folder / table.NAME).write_text(table.table_text(statements, chosen), "utf-8", newline="")


def summary_lines(statements: Statements, chosen: list[Statement]) -> Iterator[str]:
    ledger = statements.ledger
    dues_cents = [statement.account.due_cents for statement in chosen]
    count = wording.count(len(chosen), "statement")
    yield f"{ledger.labels.name}, {statements.month.name}: {count}"
    for name, amounts in (
        ("to collect", [due for due in dues_cents if due > 0]),
        ("to pay out", [-due for due in dues_cents if due < 0]),
    ):
        amount = f"{wording.decimal(sum(amounts), 2)} {ledger.mirror.description.currency}"
        yield f"  {name}  {amount} ({wording.count(len(amounts), 'member')})"
    if gaps := sum(bool(statement.coverage.missing_slots) for statement in chosen):
        yield f"Readings are missing for {wording.count(gaps, 'member')}."
    if estimated := sum(bool(statement.coverage.estimated.slots) for statement in chosen):
        yield f"Some readings are estimates for {wording.count(estimated, 'member')}."
    if any(statement.coverage.unsettled_slots for statement in chosen):
        yield "Part of the month is not settled, and is left out."
    if statements.awaits_correction:
        yield "A revised reading is waiting to be settled."
    if statements.superseded:
        yield "A later month is settled, and its statements include these amounts."
    if ledger.verdict.clean:
        yield "The audit is clean."
    else:
        yield f"The audit failed, and every page says so: {ledger.verdict.findings[0]}"
