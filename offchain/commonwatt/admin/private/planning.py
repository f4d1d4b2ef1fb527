"""Which months a download makes private books prove, and with which readings and tariffs."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.correction import Correction, Step
from commonwatt.admin.download import Download
from commonwatt.admin.price_bounds import require_within_bounds
from commonwatt.admin.private.exposure import consented, exposed_curves
from commonwatt.admin.revisions import Revised, differing, lay_over, posted_readings
from commonwatt.admin.tariffs import BEYOND_BOUNDS, Pricing, warn_of_kept
from commonwatt.inputs.allocation import Allocation
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.months import MAX_TOTAL_WH, Revision, overlaps, periods_of, tariff_of
from commonwatt.model.errors import InputError
from commonwatt.model.month import Month
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.unit_prices import settle_at, totals_of
from commonwatt.model.units import Bools, Money, total


@dataclass(frozen=True)
class MonthPlan:
    month: Month
    slots: range
    readings: Readings
    is_first: bool
    """Else it is a correction."""

    @classmethod
    def again(cls, books: Books, last: Revision) -> Self:
        """With the readings that it has, as far as the memberships still reach."""
        slots = last.claim.slots
        readings = within_memberships(books, slots, _readings(books, slots, {}))
        return cls(books.mirror.months.at(slots.start), slots, readings, is_first=False)


@dataclass(frozen=True)
class PrivateCorrection(Correction):
    """Its steps say what changes in each period. What is carried out is its months."""

    months: tuple[MonthPlan, ...]


def plan_months(
    books: Books,
    download: Download,
    path: Path,
    settings: Settings,
    replace_tariffs: bool,
    month: Month | None,
) -> PrivateCorrection:
    """A month's totals are published once. So the only one that is begun is `month`, by name."""
    books.reveal()
    mirror = books.mirror
    if books.terms.allocated:
        files = Allocation(path, download.members, download.timeline, books.zone, download.readings)
        files.require_whole()
    is_over = month is not None and month < Month.at(books.now, books.zone)
    overlay = lay_over(books, download, month if is_over else None)

    planner = _Planner(books, path, settings, {one.period: one for one in overlay.periods})
    stated = {
        mirror.months.at(one.period * books.terms.period_slots + slot)
        for one in overlay.periods
        for slot in np.flatnonzero(one.stated)[[0, -1]].tolist()
    }
    outdated = {mirror.months.at(one.claim.first_slot) for one in outdated_revisions(books)}
    for one in sorted(stated | outdated):
        planner.add(one, replace_tariffs)
    if not books.terms.allocated and download.readings.allocated is not None:
        for plan in planner.months:
            planner.compare_allocation(plan, download)
    return PrivateCorrection(
        steps=planner.steps(),
        waiting=(),
        unfinished=None,
        left_out=overlay.left_out,
        undone=overlay.undone,
        usable=bool(overlay.periods),
        months=tuple(planner.months),
    )


def outdated_revisions(books: Books) -> list[Revision]:
    """Of months whose memberships or tariffs have changed, and that can still be corrected."""
    months = books.mirror.months
    still_open = (
        one for one in months.latest_revisions if not months.is_closed(one.claim.slots, books.now)
    )
    return list(filter(months.is_outdated, still_open))


def require_provable(books: Books, slots: range, readings: Readings) -> None:
    months, peak_wh = books.mirror.months, np.maximum(readings.import_wh, readings.export_wh)
    month = months.at(slots.start)
    for number, name in enumerate(books.member_ids):
        if (own_wh := peak_wh[number].max()) > months.limits(number, slots).capacity_wh:
            raise InputError(
                f"{name!r} has {own_wh:,} Wh in a slot of {month.name}, above its capacity: raise "
                "that with `commonwatt member rotate-key --capacity-kw`, and run this again"
            )
    if peak_wh.sum(axis=0).max() > MAX_TOTAL_WH:
        raise InputError(f"a slot of {month.name} has over 4 GWh in all: check the files' unit")


def within_memberships(books: Books, slots: range, readings: Readings) -> Readings:
    """With a row for each member that has been admitted since, too."""
    whole = readings.with_members(len(books.mirror.members) - len(readings.present), present=False)
    return whole.only(_billed_slots(books, slots))


def cautions(
    books: Books, path: Path, settings: Settings, correction: PrivateCorrection
) -> Iterator[str]:
    """Raises `InputError` if the totals would expose a member that has not consented."""
    for plan in correction.months:
        if plan.is_first and not books.terms.allocated:
            if curves := exposed_curves(
                path, settings, books.member_ids, plan.readings, plan.month
            ):
                yield consented(plan.month, curves)
            if (_billed_slots(books, plan.slots) & ~plan.readings.present).any():
                yield (
                    f"the totals of {plan.month.name} set its prices for good, and lack readings: "
                    "any that come later are billed at these prices, and are not shared anew"
                )


def _billed_slots(books: Books, slots: range) -> Bools:
    """[member, slot]"""
    periods = overlaps(books.terms, slots)
    return np.hstack([books.billed_slots(period)[:, here] for period, here, _ in periods])


def _readings(books: Books, slots: range, revised: dict[int, Revised]) -> Readings:
    parts = [
        (revised[period].after if period in revised else posted_readings(books, period)).window(
            here.start, here.stop
        )
        for period, here, _ in overlaps(books.terms, slots)
    ]
    stated = (name for name, array in vars(parts[0]).items() if array is not None)
    return Readings(**{name: np.hstack([vars(part)[name] for part in parts]) for name in stated})


class _Planner:
    def __init__(
        self, books: Books, path: Path, settings: Settings, revised: dict[int, Revised]
    ) -> None:
        self._books, self._path, self._settings, self._revised = books, path, settings, revised
        self._terms = books.terms
        self.months: list[MonthPlan] = []
        self._pricings: dict[int, Pricing] = {}
        self._charged_nano: dict[int, Money] = {}
        """By period, for each member."""

    def add(self, month: Month, replace_tariffs: bool) -> None:
        """Unless nothing about it changes."""
        books, rule = self._books, self._terms.rule
        slots = books.mirror.months.slots_of(month)
        last = books.mirror.months.last_revision(slots.start)
        if last and books.mirror.months.is_closed(slots, books.now):
            return
        before = _readings(books, slots, {})
        after = within_memberships(books, slots, _readings(books, slots, self._revised))
        is_repriced = self._price(slots, last, replace_tariffs)
        if not (
            differing(before, after).any()
            or (last and (is_repriced or books.mirror.months.is_outdated(last)))
        ):
            return
        require_provable(books, slots, after)
        self.months.append(MonthPlan(month, slots, after, is_first=last is None))

        totals_wh = last.totals_wh if last else totals_of(rule, after)
        nano = settle_at(rule, self._tariff(slots), after, totals_wh).charge_nano
        if last:
            nano = nano - settle_at(rule, last.tariff(self._terms), before, totals_wh).charge_nano
        for period, _, there in overlaps(self._terms, slots):
            self._charged_nano[period] = self._charged_nano.get(period, 0) + total(
                nano[:, there], 1
            )

    def steps(self) -> tuple[Step, ...]:
        def step(period: int, charged_nano: Money) -> Step:
            before = posted_readings(self._books, period)
            after = self._revised[period].after if period in self._revised else before
            revised = Revised(period, before, after.only(self._books.billed_slots(period)))
            return Step(revised, {}, self._pricings.get(period), None, charged_nano.tolist())

        return tuple(step(*pair) for pair in sorted(self._charged_nano.items()))

    def compare_allocation(self, plan: MonthPlan, download: Download) -> None:
        books, rule = self._books, self._terms.rule
        timeline, ids = books.slots.window(plan.slots.start, plan.slots.stop), books.member_ids
        stated = within_memberships(books, plan.slots, download.rows_for(ids, timeline))
        bills = settle_at(rule, self._tariff(plan.slots), plan.readings, None)
        Allocation(self._path, ids, timeline, books.zone, stated).compare(rule.key, bills)

    def _tariff(self, slots: range) -> Tariff:
        tariffs = filter(None, map(self._in_force, periods_of(self._terms, slots)))
        return tariff_of(self._terms, slots, list(map(cells.pack_tariff, tariffs)))

    def _in_force(self, period: int) -> Tariff | None:
        planned = self._pricings.get(period)
        return planned.tariff if planned else self._books.mirror.period(period).tariff

    def _price(self, slots: range, last: Revision | None, replace_tariffs: bool) -> bool:
        """Plan the tariffs of a month's slots. Returns whether any that is published changes.

        Until the month is billed they are the settings'. After that, only those of the days in the
        files can be replaced. The rest of a period that two months share stays as it is.
        """
        books, kept, is_changed = self._books, {}, False
        try:
            stated = self._stated(slots)
        except InputError:
            # These prices are on the ledger, so the settings need not keep them.
            if last is None or replace_tariffs:
                raise
            return False
        for new, (period, here, _) in zip(stated, overlaps(self._terms, slots), strict=True):
            if (old := self._in_force(period)) is not None:
                around = old.at(slice(here.start)), old.at(slice(here.stop, None))
                new = Tariff.join([around[0], new.at(here), around[1]])
                is_alike = cells.pack_tariff(new) == cells.pack_tariff(old)
                if is_alike or (last and not self._is_in_files(period, here)):
                    continue
                obstacle = books.mirror.obstacle_to_correcting(period, books.now)
                if obstacle or (last and not replace_tariffs):
                    kept[period] = obstacle
                    continue
                is_changed = True
            require_within_bounds(self._path, self._terms, new, BEYOND_BOUNDS)
            self._pricings[period] = Pricing(new, ())
        warn_of_kept(books, self._path, kept)
        return is_changed

    def _is_in_files(self, period: int, slots: slice) -> bool:
        return period in self._revised and bool(self._revised[period].stated[slots].any())

    def _stated(self, slots: range) -> list[Tariff]:
        """For each period. If the prices end with the month, its nearest stand in beyond it."""
        size, periods = self._terms.period_slots, periods_of(self._terms, slots)
        wanted = range(periods.start * size, periods.stop * size)

        def read(known: range) -> Tariff:
            timeline = self._books.slots.window(known.start, known.stop)
            nearest = np.clip(np.array(wanted) - known.start, 0, len(known) - 1)
            return read_tariff(self._settings, self._path, timeline).at(nearest)

        try:
            whole = read(wanted)
        except InputError:
            whole = read(slots)
        return [whole.at(slice(first, first + size)) for first in range(0, len(wanted), size)]
