"""`commonwatt bill`"""

import sys
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import books as shared
from commonwatt.cli import options
from commonwatt.cli.asking import at_terminal, require_yes, warn_of
from commonwatt.cli.audit_command import audit_command
from commonwatt.cli.console import progress_bar
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.admin.books import Books
    from commonwatt.cli.posting import Posting
    from commonwatt.inputs.settings.community import Settings
    from commonwatt.ledger.chain.keys import Key
    from commonwatt.model.month import Month

_INTERRUPTED = 130


def bill(
    files: shared.Downloads,
    month: options.MonthText,
    out: options.OutFolder,
    yes: Annotated[bool, typer.Option("--yes", help="Go ahead without asking.")] = False,
    dry_run: shared.DryRun = False,
    replace_tariffs: shared.ReplaceTariffs = False,
    community: shared.CommunityPath = None,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Bill a month from meter downloads: show, ask, record, audit, and write the invoices.

    Running it again is safe: it does what is left, and writes the same invoices.
    """
    try:
        from commonwatt.admin.invoicing import check_month, is_overtaken
        from commonwatt.cli.posting import Posting, resume

        wanted, path = options.month_of(month), community or deployment.parent / shared.COMMUNITY
        books = shared.open_books(deployment, rpc, not dry_run, "all" if dry_run else "audited")
        settings = _settings(path)
        signer = cache(partial(shared.unlock, key, deployment))
        resume(books, signer, dry_run)
        posting = Posting(books, files, path, settings, replace_tariffs, wanted)
        posting.guard_corrections(at_terminal() and not (yes or dry_run), undo_unasked=False)
        _show(books, posting, settings, wanted)
        # In private books only this command begins a month, so it must take one that was skipped.
        is_late = books.mirror.is_private and is_overtaken(books, wanted)
        if not is_late:
            check_month(books, settings, wanted, out)
        if dry_run:
            print("Nothing was recorded: this was a dry run.")
            return
        if not (yes or at_terminal()):
            raise InputError("there is no terminal to ask at: add --yes to go ahead, or --dry-run")
        if not yes:
            require_yes(f"Bill {wanted.name}?")
        posting.post(signer())
        if is_late:
            print(f"A later month is invoiced, so the next invoices will have {wanted.name} too.")
        else:
            _issue(books, signer(), settings, wanted, out, rpc)
    except (KeyboardInterrupt, typer.Abort):
        print(
            "\nInterrupted. Nothing is lost: run the same command again, and it does what is left.",
            file=sys.stderr,
        )
        raise typer.Exit(_INTERRUPTED) from None


def _settings(path: Path) -> "Settings":
    from commonwatt.inputs.doubts import doubtful_prices
    from commonwatt.inputs.load import load_settings

    settings = load_settings(path)
    for doubt in doubtful_prices(path, settings):
        raise InputError(doubt)
    return settings


def _show(books: "Books", posting: "Posting", settings: "Settings", month: "Month") -> None:
    from commonwatt.admin import summary
    from commonwatt.admin.coverage import gaps_in, membership_changes

    gaps = gaps_in(books, posting.correction, month)
    posting.show()
    warn_of(summary.cautions(books, posting.correction, with_gaps=False))
    warn_of([*gaps, *membership_changes(books, settings, month)])


def _issue(
    books: "Books", signer: "Key", settings: "Settings", month: "Month", out: Path, rpc: str | None
) -> None:
    from commonwatt.admin.invoicing import issue_month
    from commonwatt.admin.private.receipts import write_receipts

    with progress_bar() as progress:
        audit = books.audit(progress)
    if audit.ledger is None:
        print(f"The records are too damaged for invoices: {audit.verdict.findings[0]}")
        raise typer.Exit(1)
    command = audit_command(books.file, rpc, audit.ledger.address, audit.ledger.head)
    print(*issue_month(books, signer, settings, audit.ledger, month, out, command), sep="\n")
    if books.mirror.is_private:
        folder = write_receipts(books, settings, month, out).absolute()
        print(f"Receipts, each for its own member's eyes only: {folder}")
    if not audit.verdict.clean:
        print(f"The audit found discrepancies. To see them, run: {command}")
        raise typer.Exit(1)
