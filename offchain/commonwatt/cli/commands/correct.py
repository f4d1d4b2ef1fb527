"""`commonwatt correct`"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import books as shared
from commonwatt.cli.console import print_table, progress_bar
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.admin.books import Books
    from commonwatt.admin.correction import Correction

_log = logging.getLogger(__name__)


def correct(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The meter downloads.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what would change. It needs no key.")
    ] = False,
    replace_tariffs: Annotated[
        bool,
        typer.Option(
            "--replace-tariffs",
            help="Correct the published prices and shares of these days to those in the settings.",
        ),
    ] = False,
    community: shared.CommunityPath = None,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Post what is new or revised in meter downloads, and settle it.

    Past periods that have no tariff get the one in community.toml. Running it twice is safe.
    """
    from commonwatt.admin.correction import plan_correction
    from commonwatt.admin.download import read_download
    from commonwatt.admin.estimates import note_estimates
    from commonwatt.admin.members import adopt_retail_tariffs
    from commonwatt.admin.specification import require_as_deployed
    from commonwatt.inputs.load import load_settings

    books = shared.open_books(deployment, rpc)
    path = community or deployment.parent / shared.COMMUNITY
    settings = load_settings(path)
    require_as_deployed(path, settings, books.mirror)
    download = read_download(files, path, settings, books.staying_ids)
    correction = plan_correction(books, download, path, settings, replace_tariffs)
    _show(books, correction, files[0])
    if dry_run:
        print("Nothing was posted: this was a dry run.")
        return
    for member in adopt_retail_tariffs(books, path, settings):
        print(f"{deployment} now holds the retail tariff that {path} gives {member}.")
    if correction.steps:
        _post(books, correction, key)
    note_estimates(books, download)


def _show(books: "Books", correction: "Correction", file: Path) -> None:
    from commonwatt.admin import summary
    from commonwatt.reports import wording

    if correction.left_out and not correction.usable:
        reasons = (
            summary.describe_left_out(books, *entry) for entry in correction.left_out.items()
        )
        raise InputError(f"{file}: nothing can be posted: {'; '.join(reasons)}")
    rows = [
        (
            change.member,
            f"{change.new_readings:,}",
            f"{change.revised_readings:,}",
            _signed(wording.kwh(change.import_wh, 3), change.import_wh),
            _signed(wording.kwh(change.export_wh, 3), change.export_wh),
            _signed(wording.money(change.charged_nano), wording.cents(change.charged_nano)),
        )
        for change in summary.member_changes(books, correction)
    ]
    if rows:
        bill = f"bill {books.mirror.description.currency}"
        print_table(("member", "new", "revised", "import kWh", "export kWh", bill), rows)
    for line in summary.deeds(books, correction):
        print(line)
    if not correction.steps:
        print("Nothing would change: the ledger has all that can be posted of these readings.")
    for line in summary.cautions(books, correction):
        _log.warning("%s", line)


def _post(books: "Books", correction: "Correction", key: Path | None) -> None:
    from commonwatt.admin import summary
    from commonwatt.admin.correction import carry_out
    from commonwatt.reports.wording import count

    signer = shared.unlock(key, books.file)
    with progress_bar() as progress:
        settled = carry_out(books, signer, correction, progress)
    readings = sum(int(step.revised.changed.sum()) for step in correction.steps)
    print(f"Posted {count(readings, 'reading')}, and settled {count(len(settled), 'period')}.")
    priced = [step.period for step in correction.steps if step.pricing is not None]
    if priced and not books.holds(signer, "operator"):
        _log.warning(
            "not settled yet: %s: only the operator publishes tariffs: have it run this command",
            summary.span(books, priced),
        )


def _signed(text: str, amount: int) -> str:
    return f"+{text}" if amount > 0 else text
