"""Reading downloads, showing what they change, and posting that: for `correct` and `bill`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from commonwatt.admin import summary
from commonwatt.admin.correction import carry_out, plan_correction
from commonwatt.admin.download import read_download
from commonwatt.admin.estimates import note_estimates
from commonwatt.admin.members import adopt_retail_tariffs
from commonwatt.admin.specification import require_as_deployed
from commonwatt.cli.console import print_table, progress_bar
from commonwatt.inputs.settings.community import Settings
from commonwatt.model.errors import InputError
from commonwatt.reports import wording

if TYPE_CHECKING:
    from commonwatt.admin.books import Books
    from commonwatt.ledger.chain.keys import Key

_log = logging.getLogger(__name__)


class Posting:
    def __init__(
        self,
        books: "Books",
        files: list[Path],
        path: Path,
        settings: Settings,
        replace_tariffs: bool,
    ) -> None:
        """`path` is the settings' file."""
        require_as_deployed(path, settings, books.mirror)
        self._books, self._path, self._settings = books, path, settings
        self._replace_tariffs = replace_tariffs
        self._download = read_download(files, path, settings, books.staying_ids)
        self.correction = plan_correction(books, self._download, path, settings, replace_tariffs)

    def guard_corrections(self, may_ask: bool, undo_unasked: bool) -> None:
        """Where the files would put back readings that have been corrected since."""
        if (undone := self.correction.undone) is None:
            return
        what = summary.describe_readings(self._books, undone)
        if may_ask or undo_unasked:
            _log.warning("an older download would undo the correction of %s", what)
        if not (typer.confirm("Put the older readings back?") if may_ask else undo_unasked):
            self.correction = plan_correction(
                self._books,
                replace(self._download, may_undo=False),
                self._path,
                self._settings,
                self._replace_tariffs,
            )

    def show(self) -> None:
        books, correction = self._books, self.correction
        if correction.left_out and not correction.usable:
            reasons = (
                summary.describe_left_out(books, *entry) for entry in correction.left_out.items()
            )
            file = self._download.files[0]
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

    def post(self, signer: "Key | None") -> None:
        """The key is needed only if there are steps to take."""
        books, steps = self._books, self.correction.steps
        for member in adopt_retail_tariffs(books, self._path, self._settings):
            print(f"{books.file} now holds the retail tariff that {self._path} gives {member}.")
        if steps:
            assert signer is not None
            with progress_bar() as progress:
                settled = carry_out(books, signer, self.correction, progress)
            readings = sum(int(step.revised.changed.sum()) for step in steps)
            print(
                f"Posted {wording.count(readings, 'reading')}, and settled "
                f"{wording.count(len(settled), books.period_word)}."
            )
            priced = [step.period for step in steps if step.pricing is not None]
            if priced and not books.holds(signer, "operator"):
                _log.warning(
                    "not settled yet: %s: only the operator publishes tariffs: have it run this "
                    "command",
                    summary.span(books, priced),
                )
        note_estimates(books, self._download)


def _signed(text: str, amount: int) -> str:
    return f"+{text}" if amount > 0 else text
