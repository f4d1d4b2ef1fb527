"""Reading downloads, showing what they change, and posting that: for `correct` and `bill`."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from commonwatt.admin import summary
from commonwatt.admin.correction import Correction, carry_out, plan_correction
from commonwatt.admin.download import read_download
from commonwatt.admin.estimates import note_estimates
from commonwatt.admin.members import adopt_retail_tariffs
from commonwatt.admin.private import resuming
from commonwatt.admin.private.billing import bill_months
from commonwatt.admin.private.planning import PrivateCorrection, cautions, plan_months
from commonwatt.admin.specification import require_as_deployed
from commonwatt.cli.asking import at_terminal, check_with_user, warn_of
from commonwatt.cli.console import print_table, progress_bar
from commonwatt.inputs.settings.community import Settings
from commonwatt.model.errors import InputError
from commonwatt.model.month import Month
from commonwatt.reports import wording

if TYPE_CHECKING:
    from commonwatt.admin.books import Books
    from commonwatt.ledger.chain.keys import Key

_log = logging.getLogger(__name__)


def resume(books: "Books", signer: Callable[[], "Key"], dry_run: bool) -> None:
    """In private books, what an interrupted command began was agreed to then, and comes first."""

    def accept(risk: str) -> None:
        if not at_terminal():
            resuming.refuse(risk)
        check_with_user([risk], "Go on all the same?")

    if books.mirror.is_private and not dry_run:
        resuming.finish_interrupted(books, signer, accept)
    elif books.mirror.is_private and resuming.interrupted(books):
        _log.warning("an interrupted command would be finished first, which this does not show")


class Posting:
    def __init__(
        self,
        books: "Books",
        files: list[Path],
        path: Path,
        settings: Settings,
        replace_tariffs: bool,
        month: Month | None = None,
    ) -> None:
        """`path` is the settings' file. `month` is the one that is billed, if any."""
        require_as_deployed(path, settings, books.mirror)
        self._books, self._path, self._settings = books, path, settings
        self._replace_tariffs, self._month = replace_tariffs, month
        self._download = read_download(files, path, settings, books.staying_ids)
        self.correction = self._plan()

    def guard_corrections(self, may_ask: bool, undo_unasked: bool) -> None:
        """Where the files would put back readings that have been corrected since."""
        if (undone := self.correction.undone) is None:
            return
        what = summary.describe_readings(self._books, undone)
        if may_ask or undo_unasked:
            _log.warning("an older download would undo the correction of %s", what)
        if not (typer.confirm("Put the older readings back?") if may_ask else undo_unasked):
            self._download = replace(self._download, may_undo=False)
            self.correction = self._plan()

    def show(self) -> None:
        books, correction = self._books, self.correction
        if correction.left_out and not correction.usable:
            reasons = (
                summary.describe_left_out(books, *entry) for entry in correction.left_out.items()
            )
            file = self._download.files[0]
            raise InputError(f"{file}: nothing can be posted: {'; '.join(reasons)}")
        if isinstance(correction, PrivateCorrection):
            warn_of(cautions(books, self._path, self._settings, correction))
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
        if steps and isinstance(self.correction, PrivateCorrection):
            assert signer is not None
            self._prove(signer, self.correction)
        elif steps:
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

    def _plan(self) -> Correction:
        given = (self._books, self._download, self._path, self._settings, self._replace_tariffs)
        if self._books.mirror.is_private:
            return plan_months(*given, self._month)
        return plan_correction(*given)

    def _prove(self, signer: "Key", plan: PrivateCorrection) -> None:
        books = self._books
        pricings = {step.period: step.pricing for step in plan.steps if step.pricing}
        with progress_bar() as progress:
            is_proved = bill_months(books, signer, plan.months, pricings, progress)
        names = ", ".join(one.month.name for one in plan.months)
        if not is_proved:
            print(f"Committed to the readings of {names}. The operator runs this command next.")
            raise typer.Exit
        print(f"Proved the bills of {names}. The readings are in {books.openings.path} alone.")


def _signed(text: str, amount: int) -> str:
    return f"+{text}" if amount > 0 else text
