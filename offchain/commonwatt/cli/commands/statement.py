"""`commonwatt statement`"""

from typing import Annotated

import typer

from commonwatt.cli import options, source
from commonwatt.cli.audit_command import audit_command
from commonwatt.cli.console import progress_bar
from commonwatt.model.errors import InputError


def statement(
    month: Annotated[
        str, typer.Option(metavar="YYYY-MM", help="A calendar month in the community's zone.")
    ],
    out: options.OutFolder,
    folder: source.Folder = None,
    rpc: source.Rpc = None,
    address: source.Address = None,
    member: Annotated[
        str | None, typer.Option(metavar="ID", help="Only this member. By default, all.")
    ] = None,
    vat: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[YYYY-MM=]PERCENT",
            help="VAT on what members buy, from that month on or always. May be repeated.",
        ),
    ] = None,
) -> None:
    """Write a month's statements: a printable page for each member, and statements.csv."""
    from commonwatt.inputs.estimates import Estimates, estimates_path
    from commonwatt.reports.statements.folder import choose, summary_lines, write_statements
    from commonwatt.reports.statements.month import Month
    from commonwatt.reports.statements.statement import draw_up
    from commonwatt.reports.statements.vat import VatRates

    try:
        wanted = Month.parse(month)
    except ValueError as error:
        raise InputError(f"--month: {error}") from None
    try:
        rates = VatRates.parse(vat or ())
    except ValueError as error:
        raise InputError(f"--vat: {error}") from None

    with progress_bar() as progress:
        audit = source.open_source(folder, rpc, address)(progress)
    if audit.ledger is None:
        print(f"The records are too damaged for statements: {audit.verdict.findings[0]}")
        raise typer.Exit(1)
    estimates = Estimates.read(estimates_path(folder)) if folder else None
    statements = draw_up(audit.ledger, wanted, rates, source.is_on_node(folder), estimates)
    chosen = choose(statements, member)
    write_statements(out, statements, chosen, audit_command(folder, rpc, audit.ledger.address))
    print(*summary_lines(statements, chosen), f"Statements: {out.absolute()}", sep="\n")
    if not audit.verdict.clean:
        raise typer.Exit(1)
