"""The tariffs and shares that the settings give periods, and which of them to publish."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.price_bounds import require_within_bounds
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.roster import Roster
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.period import PeriodState
from commonwatt.model.errors import InputError
from commonwatt.model.tariff import Tariff
from commonwatt.reports import wording

BEYOND_BOUNDS = "widen the bounds, and run `commonwatt retire`"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pricing:
    """What is published for one period."""

    tariff: Tariff
    shares: cells.Shares

    def is_that_of(self, state: PeriodState) -> bool:
        packed = cells.pack_tariff(self.tariff, self.shares)
        return state.tariff is not None and packed == cells.pack_tariff(state.tariff, state.shares)

    def put_in_force(self, relay: Relay, mirror: Mirror, period: int) -> None:
        """As the period's first tariff, or as a correction of the one that it has."""
        is_first = mirror.period(period).tariff is None
        send = relay.publish_tariff if is_first else relay.correct_tariff
        send(period, self.tariff, self.shares)


def stated_shares(
    path: Path, settings: Settings, mirror: Mirror, labels: Labels, period: int
) -> cells.Shares:
    """The settings' static shares in a period, within the memberships that the ledger has."""
    if mirror.terms.key != "static":
        return ()
    ids = tuple(labels.member(number).id for number in range(len(mirror.members)))
    roster = Roster(path, settings.timezone, ids, settings.entries_of(ids), capacity_wh=())
    share_bp = roster.share_bp(mirror.terms.schedule.timeline(period))
    shares = cells.shares_of(share_bp * mirror.enrolled(period))
    if len(shares) > 2 * mirror.terms.max_members:
        raise InputError(
            f"{path}: members: the shares change too often within one period: change each at most "
            "once"
        )
    return shares


def warn_of_kept(books: Books, path: Path, obstacles: Mapping[int, str | None]) -> None:
    """Of periods whose tariffs differ from the settings', each with what keeps it, if anything."""
    for obstacle in dict.fromkeys(obstacles.values()):
        alike = [period for period, own in obstacles.items() if own == obstacle]
        _log.warning(
            "%s: tariff: other prices%s were published for %s from %s, and those stay in force: %s",
            path,
            " or shares" if books.terms.key == "static" else "",
            wording.count(len(alike), books.period_word),
            books.moment(books.terms.schedule.start(alike[0])),
            obstacle or "to replace them, add --replace-tariffs",
        )


class TariffPlan:
    """Of some periods: the tariffs to publish, and with `replace` those to correct."""

    def __init__(self, books: Books, path: Path, settings: Settings, replace: bool) -> None:
        self._books, self._path, self._settings, self._replace = books, path, settings, replace

    def of(self, periods: Sequence[int]) -> dict[int, Pricing]:
        """A period whose prices are not all known must wait."""
        books = self._books
        wanted = [period for period in periods if books.mirror.period(period).tariff is None]
        pricings: dict[int, Pricing] = {}
        for run in _runs(wanted):
            pricings |= self._priced(run)
        pricings |= self._corrections(sorted(set(periods) - set(wanted)))
        for pricing in pricings.values():
            require_within_bounds(self._path, books.terms, pricing.tariff, BEYOND_BOUNDS)
        return pricings

    def _priced(self, run: range) -> dict[int, Pricing]:
        """A month's prices may end within the last period, when the clocks have changed."""
        try:
            return self._read(run)
        except InputError as error:
            pricings = self._read(run[:-1])
            since = self._books.moment(self._books.terms.schedule.start(run[-1]))
            word = self._books.period_word
            _log.warning("%s. Until then the %s from %s is not settled", error, word, since)
            return pricings

    def _corrections(self, periods: list[int]) -> dict[int, Pricing]:
        """Warns of each published tariff that differs from the settings' and is not corrected."""
        books, differing = self._books, self._differing(periods)
        corrections, kept = {}, {}
        for period, pricing in differing.items():
            obstacle = books.mirror.obstacle_to_correcting(period, books.now)
            if self._replace and obstacle is None:
                corrections[period] = pricing
            elif obstacle is None and (completed := self._completed(period, pricing)):
                corrections[period] = completed
            else:
                kept[period] = obstacle
        warn_of_kept(books, self._path, kept)
        return corrections

    def _completed(self, period: int, stated: Pricing) -> Pricing | None:
        """Where the last download ended within a period, the rest of it takes today's prices.

        Once the clocks have changed, that rest is the start of the next month.
        """
        state = self._books.mirror.period(period)
        if not state.versions or state.tariff is None:
            return None
        read = np.flatnonzero(state.versions[-1].inputs.readings().present.any(axis=0))
        if not len(read):
            return None
        first, slots = int(read[-1]) + 1, self._books.terms.period_slots
        members = len(self._books.mirror.members)
        old_bp, new_bp = (cells.share_table(one.shares, members, slots) for one in (state, stated))
        completed = Pricing(
            Tariff.join([state.tariff.at(slice(first)), stated.tariff.at(slice(first, None))]),
            cells.shares_of(np.hstack([old_bp[:, :first], new_bp[:, first:]])),
        )
        return None if completed.is_that_of(state) else completed

    def _differing(self, periods: list[int]) -> dict[int, Pricing]:
        differing = {}
        for run in _runs(periods):
            try:
                stated = self._read(run)
            except InputError:
                # These prices are on the ledger, so the settings need not keep them.
                if self._replace:
                    raise
                continue
            for period, pricing in stated.items():
                if not pricing.is_that_of(self._books.mirror.period(period)):
                    differing[period] = pricing
        return differing

    def _read(self, run: range) -> dict[int, Pricing]:
        books, path, settings = self._books, self._path, self._settings
        slots = books.terms.period_slots
        whole = read_tariff(settings, path, books.slots.window(run.start * slots, run.stop * slots))
        return {
            period: Pricing(
                whole.at(slice(place * slots, (place + 1) * slots)),
                stated_shares(path, settings, books.mirror, books.deployed.labels, period),
            )
            for place, period in enumerate(run)
        }


def _runs(periods: Sequence[int]) -> list[range]:
    """Sorted periods, as unbroken runs."""
    runs = np.split(np.array(periods, np.int64), np.flatnonzero(np.diff(periods) > 1) + 1)
    return [range(run[0], run[-1] + 1) for run in runs if len(run)]
