"""`commonwatt statement`"""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from commonwatt.cli import books, options, source
from commonwatt.cli.audit_command import audit_command
from commonwatt.cli.console import progress_bar
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.inputs.settings.community import Settings

_log = logging.getLogger(__name__)


def statement(
    month: options.MonthText,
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
            help="VAT on what members buy, from that month on or always, in place of the "
            "settings'. May be repeated.",
        ),
    ] = None,
    language: Annotated[
        Literal["en", "de", "it", "fr", "es"] | None,
        typer.Option(help="For all members. By default, each one's own."),
    ] = None,
    community: books.CommunityPath = None,
) -> None:
    """Write a month's statements: a printable page for each member, and statements.csv."""
    from commonwatt.inputs.estimates import Estimates, estimates_path
    from commonwatt.reports.statements.folder import choose, summary_lines, write_statements
    from commonwatt.reports.statements.statement import draw_up
    from commonwatt.reports.statements.vat import VatRates

    wanted = options.month_of(month)
    try:
        rates = VatRates.parse(vat or ())
    except ValueError as error:
        raise InputError(f"--vat: {error}") from None

    settings = _settings(community, folder)
    with progress_bar() as progress:
        audit = source.open_source(folder, rpc, address)(progress)
    if audit.ledger is None:
        print(f"The records are too damaged for statements: {audit.verdict.findings[0]}")
        raise typer.Exit(1)
    estimates = Estimates.read(estimates_path(folder)) if folder else None
    statements = draw_up(
        audit.ledger, wanted, rates, source.is_on_node(folder), estimates, settings
    )
    chosen = [replace(one, language=language or one.language) for one in choose(statements, member)]
    command = audit_command(folder, rpc, audit.ledger.address, audit.ledger.head)
    write_statements(out, statements, chosen, command)
    has_rate = vat or (settings and settings.invoice) or audit.ledger.mirror.invoices
    untaxed = () if has_rate else ("No VAT is included: neither [invoice] nor --vat states any.",)
    print(*summary_lines(chosen), *untaxed, f"Statements: {out.absolute()}", sep="\n")
    if not audit.verdict.clean:
        raise typer.Exit(1)


def _settings(named: Path | None, source_path: Path | None) -> "Settings | None":
    """For names, languages and VAT. A statement can do without those beside a deployment."""
    from commonwatt.inputs.load import load_settings

    if named is not None:
        return load_settings(named)
    if (
        source_path is None
        or source_path.is_dir()
        or source_path.suffix not in (".json", ".sqlite")
    ):
        return None
    beside = source_path.parent / books.COMMUNITY
    try:
        return load_settings(beside) if beside.exists() else None
    except InputError as error:
        _log.warning("%s. So these statements have no names, and no VAT but that of --vat", error)
        return None
