"""A download laid over the readings on the ledger: which rows change, and what cannot be posted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.download import Download
from commonwatt.admin.specification import has_meter
from commonwatt.admin.undoing import undoing
from commonwatt.ledger.state import cells
from commonwatt.model.errors import InputError
from commonwatt.model.month import Month
from commonwatt.model.readings import Readings
from commonwatt.model.units import Bools


class Reason(Enum):
    NO_MEMBER = auto()
    OUTSIDE_MEMBERSHIP = auto()
    RETIRED = auto()
    CLOSED = auto()
    NOT_OVER = auto()
    NOT_BILLED = auto()
    METER_AWAITED = auto()
    OLDER = auto()


@dataclass
class LeftOut:
    """Readings that differ from the ledger's and are not posted, all for one reason."""

    first_time: int
    last_time: int
    """When the first and the last of their slots start."""
    readings: int = 0
    members: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Revised:
    """One period's readings, for every member."""

    period: int
    before: Readings
    after: Readings
    stated: Bools = field(default_factory=lambda: np.zeros(0, np.bool_))
    """[slot]: where the download has a reading that can be used."""

    @property
    def changed(self) -> Bools:
        return differing(self.before, self.after)


@dataclass(frozen=True)
class Overlay:
    periods: tuple[Revised, ...]
    """Each period that the download has a usable reading for, whether or not that is new."""
    left_out: dict[Reason, LeftOut]
    undone: LeftOut | None
    """Corrected readings that the download puts back as they were."""


def differing(one: Readings, other: Readings) -> Bools:
    """The two both have an allocation, or neither has."""
    pairs = zip(vars(one).values(), vars(other).values(), strict=True)
    return np.asarray(np.any([own != others for own, others in pairs if own is not None], axis=0))


def posted_readings(books: Books, period: int) -> Readings:
    posted, allocated = books.mirror.period(period).readings, books.terms.allocated
    missing = cells.missing_row(books.terms.period_slots, allocated)
    rows = [posted[m][1] if m in posted else missing for m in range(len(books.mirror.members))]
    return cells.unpack_readings(rows, allocated)


def lay_over(books: Books, download: Download, begun: Month | None = None) -> Overlay:
    """Private books take readings for the months that they have billed, and for `begun`."""
    return _Layer(books, download, begun).overlay()


class _Layer:
    def __init__(self, books: Books, download: Download, begun: Month | None) -> None:
        download = replace(download, readings=books.terms.rule.billable(download.readings))
        self._begun = begun
        self._books, self._download, self._ids = books, download, books.member_ids
        self._left_out: dict[Reason, LeftOut] = {}
        self._first_slot, rest = divmod(
            download.timeline.start - books.terms.genesis, books.terms.slot_seconds
        )
        if rest:
            raise InputError(
                f"{download.files[0]}: its slots start {rest // 60} minutes after the "
                "deployment's: check its time zone"
            )
        known = set(self._ids)
        self._rows = [row for row, name in enumerate(download.members) if name in known]
        self._unmeasured = {
            field_name: np.isin(self._ids, np.array(download.members)[~measured])[:, None]
            for measured, field_names in (
                (download.has_import, ("import_wh", "shared_in_wh")),
                (download.has_export, ("export_wh", "shared_out_wh")),
            )
            for field_name in field_names
        }
        """By field of the readings: the members for which the download lacks that direction."""

    def overlay(self) -> Overlay:
        download = self._download
        strangers = download.readings.present.copy()
        strangers[self._rows] = False
        self._leave_out(Reason.NO_MEMBER, strangers, download.members, download.timeline.start)
        revised = tuple(filter(None, map(self._revise, self._periods())))
        undone = self._left_out.pop(Reason.OLDER, None) if download.may_undo else None
        return Overlay(revised, self._left_out, undone)

    def _periods(self) -> list[int]:
        """Those before the deployment's first are negative: nobody is a member in them."""
        covered = np.flatnonzero(self._download.readings.present[self._rows].any(axis=0))
        return sorted(
            set(((self._first_slot + covered) // self._books.terms.period_slots).tolist())
        )

    def _revise(self, period: int) -> Revised | None:
        books, start = self._books, self._books.terms.schedule.start(period)
        before = posted_readings(books, period)
        offered = self._offered(period, before)
        succeeded = books.succeeded_slots(period)
        self._leave_out(Reason.RETIRED, offered.present & succeeded, self._ids, start)
        offered, enrolled = offered.only(~succeeded), books.billed_slots(period)
        self._leave_out(Reason.OUTSIDE_MEMBERSHIP, offered.present & ~enrolled, self._ids, start)
        usable = offered.present & enrolled
        new = usable & differing(before, offered)
        for reason, barred in self._barred(period):
            self._leave_out(reason, new & barred, self._ids, start)
            if (new & barred).any():
                usable, new = usable & ~barred, new & ~barred
        if not usable.any():
            return None
        held = new & self._meter_awaited(period, enrolled & ~usable & ~before.present)[:, None]
        self._leave_out(Reason.METER_AWAITED, held, self._ids, start)
        new &= ~held
        older = undoing(books, period, before, offered, new)[:, None] & new & before.present
        self._leave_out(Reason.OLDER, older, self._ids, start)
        new &= ~older | self._download.may_undo
        after = Readings(
            **{
                name: np.where(new, vars(offered)[name], posted)
                for name, posted in vars(before).items()
                if posted is not None
            }
        )
        self._require_within_capacity(
            after.only(new.any(axis=1, keepdims=True) & after.present), period
        )
        return Revised(period, before, after, np.asarray(usable.any(axis=0)))

    def _barred(self, period: int) -> Iterator[tuple[Reason, Bools]]:
        """[slot]: where no reading can change. Private books go by months, open ones by periods."""
        books, mirror = self._books, self._books.mirror
        slots = period * books.terms.period_slots + np.arange(books.terms.period_slots)
        if not mirror.is_private:
            is_running = books.now < books.terms.schedule.end(period)
            yield Reason.NOT_OVER, np.full(len(slots), is_running)
            yield Reason.CLOSED, np.full(len(slots), mirror.is_closed(period, books.now))
            return
        for month in {mirror.months.at(int(slot)) for slot in slots[[0, -1]]}:
            own = mirror.months.slots_of(month)
            within = (own.start <= slots) & (slots < own.stop)
            if mirror.months.last_revision(own.start) is None:
                yield Reason.NOT_BILLED, within & (month != self._begun)
            elif mirror.months.is_closed(own, books.now):
                yield Reason.CLOSED, within

    def _offered(self, period: int, before: Readings) -> Readings:
        """The download in the ledger's rows. A direction that it lacks keeps the posted value."""
        found = self._download.rows_for(self._ids, self._books.terms.schedule.timeline(period))
        offered = {name: vars(found)[name] for name, own in vars(before).items() if own is not None}
        for name in offered.keys() & self._unmeasured:
            offered[name] = np.where(self._unmeasured[name], vars(before)[name], offered[name])
        return Readings(**offered).only(found.present)

    def _meter_awaited(self, period: int, gaps: Bools) -> Bools:
        """The provider's row shuts a meter out for good, so one with gaps waits for the meter."""
        books = self._books
        in_time = books.now < books.terms.schedule.end(period) + books.terms.reading_window
        posted = books.mirror.period(period).readings
        silent = [
            has_meter(one.meter_in(period)) and n not in posted
            for n, one in enumerate(books.mirror.members)
        ]
        return np.asarray(gaps.any(axis=1) & np.array(silent) & in_time)

    def _require_within_capacity(self, readings: Readings, period: int) -> None:
        books, start = self._books, self._books.terms.schedule.start(period)
        capacity_wh = np.array([one.largest_wh(period) for one in books.mirror.members])
        peak_wh = np.maximum(readings.import_wh, readings.export_wh)
        for number, slot in np.argwhere(peak_wh > capacity_wh[:, None])[:1].tolist():
            when = books.moment(start + slot * books.terms.slot_seconds)
            raise InputError(
                f"{self._download.files[0]}: {self._ids[number]!r} has {peak_wh[number, slot]:,} "
                f"Wh at {when}, but its meter may state {capacity_wh[number]:,} Wh: check the "
                "file's unit, or raise that with `commonwatt member rotate-key --capacity-kw`"
            )

    def _leave_out(self, reason: Reason, chosen: Bools, names: Sequence[str], start: int) -> None:
        times = start + np.flatnonzero(chosen.any(axis=0)) * self._books.terms.slot_seconds
        if len(times):
            left_out = self._left_out.setdefault(reason, LeftOut(int(times[0]), int(times[-1])))
            left_out.last_time = int(times[-1])
            left_out.readings += int(chosen.sum())
            left_out.members |= {names[int(row)] for row in np.flatnonzero(chosen.any(axis=1))}
