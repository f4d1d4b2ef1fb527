"""The tariffs of past periods that nobody published in time."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.specification import require_within_bounds
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.state import cells
from commonwatt.model.errors import InputError
from commonwatt.model.tariff import Tariff
from commonwatt.reports import wording

_log = logging.getLogger(__name__)


def late_tariffs(
    books: Books, path: Path, settings: Settings, periods: Sequence[int]
) -> dict[int, Tariff]:
    """For those of some periods that have none. One whose prices are not all known must wait."""
    wanted = [period for period in periods if books.mirror.period(period).tariff is None]
    tariffs: dict[int, Tariff] = {}
    for run in _runs(wanted):
        tariffs |= _priced(books, path, settings, run)
    for tariff in tariffs.values():
        require_within_bounds(path, books.terms, tariff, "deploy again with wider bounds")
    _warn_of_other_prices(books, path, settings, sorted(set(periods) - set(wanted)))
    return tariffs


def _priced(books: Books, path: Path, settings: Settings, run: range) -> dict[int, Tariff]:
    """A month's prices may end within the last period, when the clocks have changed."""
    try:
        return _read(books, path, settings, run)
    except InputError as error:
        tariffs = _read(books, path, settings, run[:-1])
        since = books.moment(books.terms.schedule.start(run[-1]))
        _log.warning("%s. Until then the period from %s is not settled", error, since)
        return tariffs


def _warn_of_other_prices(books: Books, path: Path, settings: Settings, periods: list[int]) -> None:
    other = []
    for run in _runs(periods):
        try:
            stated = _read(books, path, settings, run)
        except InputError:
            # These prices are on the ledger, so the settings need not keep them.
            continue
        for period, tariff in stated.items():
            published = books.mirror.period(period).tariff
            if published and cells.pack_tariff(published) != cells.pack_tariff(tariff):
                other.append(period)
    if other:
        _log.warning(
            "%s: tariff: other prices were published for %s from %s, and those stay in force",
            path,
            wording.count(len(other), "period"),
            books.moment(books.terms.schedule.start(other[0])),
        )


def _read(books: Books, path: Path, settings: Settings, run: range) -> dict[int, Tariff]:
    slots = books.terms.period_slots
    whole = read_tariff(settings, path, books.slots.window(run.start * slots, run.stop * slots))
    return {period: whole.at(slice(at * slots, (at + 1) * slots)) for at, period in enumerate(run)}


def _runs(periods: Sequence[int]) -> list[range]:
    """Sorted periods, as unbroken runs."""
    runs = np.split(np.array(periods, np.int64), np.flatnonzero(np.diff(periods) > 1) + 1)
    return [range(run[0], run[-1] + 1) for run in runs if len(run)]
