"""Writing a month's statements or invoices, and saying what was written."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from commonwatt.inputs.staging import staged
from commonwatt.inputs.tables.words import listed
from commonwatt.model.errors import InputError
from commonwatt.reports import wording
from commonwatt.reports.page import templates
from commonwatt.reports.statements import sepa, table
from commonwatt.reports.statements.content import Statement
from commonwatt.reports.statements.pdf import render_pdf
from commonwatt.reports.statements.sheet import Sheet, sheet_of
from commonwatt.reports.statements.statement import Statements


def choose(statements: Statements, member: str | None) -> list[Statement]:
    """All of them, or one member's."""
    chosen = [one for one in statements.members if member in (None, one.label.id)]
    if chosen:
        return chosen
    known = listed((one.label.id for one in statements.members), 8)
    if member in statements.all_ids:
        problem = f"{member!r} was no member in {statements.heading.month} and has no open balance"
    else:
        problem = f"no member is called {member!r}"
    raise InputError(f"--member: {problem}: use one of {known}")


def render_page(sheet: Sheet) -> str:
    return templates().get_template("statement.html").render(vars(sheet))


def write_statements(
    out: Path, statements: Statements, chosen: list[Statement], audit_command: str
) -> None:
    with staged(out) as folder:
        for statement in chosen:
            page = render_page(sheet_of(statement, audit_command))
            (folder / statement.page_name).write_text(page, "utf-8")
        text = table.statements_text(statements.members, chosen)
        (folder / table.STATEMENTS).write_bytes(text.encode())


def write_month(folder: Path, statements: Sequence[Statement], audit_command: str) -> None:
    """All that `bill` writes, into a folder that is there."""
    for statement in statements:
        sheet = sheet_of(statement, audit_command)
        (folder / statement.page_name).write_text(render_page(sheet), "utf-8")
        (folder / statement.pdf_name).write_bytes(render_pdf(sheet))
    (folder / table.STATEMENTS).write_bytes(table.statements_text(statements, statements).encode())
    (folder / table.INVOICES).write_bytes(table.invoices_text(statements).encode())
    for name, content in sepa.bank_files([one for one in statements if one.invoice]):
        (folder / name).write_bytes(content)


def total_lines(chosen: Sequence[Statement]) -> Iterator[str]:
    heading, first, last = chosen[0].heading, chosen[0].invoice, chosen[-1].invoice
    counted = wording.count(len(chosen), "invoice" if first else "statement")
    if first and last:
        counted += f" of {wording.day(first.issued_on)}, {first.number} to {last.number}"
    yield f"{heading.community}, {heading.month.name}: {counted}"
    dues_cents = [statement.account.due_cents for statement in chosen]
    for name, amounts in (
        ("to collect", [due for due in dues_cents if due > 0]),
        ("to pay out", [-due for due in dues_cents if due < 0]),
    ):
        amount = f"{wording.decimal(sum(amounts), 2)} {heading.currency}"
        yield f"  {name}  {amount} ({wording.count(len(amounts), 'member')})"


def summary_lines(chosen: Sequence[Statement]) -> Iterator[str]:
    heading = chosen[0].heading
    yield from total_lines(chosen)
    if gaps := sum(bool(statement.coverage.missing_slots) for statement in chosen):
        yield f"Readings are missing for {wording.count(gaps, 'member')}."
    if estimated := sum(bool(statement.coverage.estimated.slots) for statement in chosen):
        yield f"Some readings are estimates for {wording.count(estimated, 'member')}."
    if any(statement.coverage.unsettled_slots for statement in chosen):
        yield "Part of the month is not settled, and is left out."
    if heading.awaits_correction:
        yield "A revised reading is waiting to be settled."
    if heading.is_superseded:
        yield "A later month is settled, and its statements include these amounts."
    if heading.audit_finding is None:
        yield "The audit is clean."
    else:
        yield f"The audit failed, and every page says so: {heading.audit_finding}"
