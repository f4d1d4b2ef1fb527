"""Whose readings a month will lack, and where the books lag behind the list of members."""

import shlex
from collections.abc import Iterator

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.correction import Correction
from commonwatt.admin.revisions import posted_readings
from commonwatt.admin.specification import slot_after
from commonwatt.inputs.settings.community import Settings
from commonwatt.model.errors import InputError
from commonwatt.model.month import Month
from commonwatt.model.units import Bools
from commonwatt.reports import wording


def membership_changes(books: Books, settings: Settings, month: Month) -> Iterator[str]:
    """Those that the settings state, that bear on the month, and that are not made yet."""
    meters = dict(zip(books.member_ids, (one.meter for one in books.mirror.members), strict=True))
    following = month.plus(1).first_day
    for entry in settings.members:
        name, joined, left = shlex.quote(entry.id), entry.joined or month.first_day, entry.left
        if entry.id not in meters:
            if joined < following and (left is None or left >= month.first_day):
                yield (
                    f"{entry.id!r} is in the list of members but not in the books, so it shares "
                    f"nothing: first run `commonwatt member add {name} --from {joined}`"
                )
        elif left is not None and left < following:
            meter = meters[entry.id]
            if meter.stop_slot > max(slot_after(left, books.slots, books.zone), meter.first_slot):
                yield (
                    f"{entry.id!r} left on {left} by the list of members, but the books still "
                    f"bill it: first run `commonwatt member remove {name} --to {left}`"
                )


def gaps_in(books: Books, correction: Correction, month: Month) -> list[str]:
    """A line for each member that lacks readings, and one on what to do.

    Raises `InputError` if the month is not over, or has no readings at all.
    """
    schedule = books.terms.schedule
    start, end = month.start(books.zone), month.plus(1).start(books.zone)
    if books.now < end:
        meanwhile = ", and until then record its readings with `commonwatt correct`"
        raise InputError(
            f"--month: {month.name} is not over: bill it from {books.day(end)}"
            + ("" if books.mirror.is_private else meanwhile)
        )
    periods = range(schedule.period_at(start), schedule.period_at(end - 1) + 1)
    planned = {step.period: step.revised.after for step in correction.steps}
    times = np.concatenate([schedule.timeline(period).starts() for period in periods])
    owed = np.hstack([books.billed_slots(period) for period in periods])
    owed &= (start <= times) & (times < end)
    present = np.hstack([(planned.get(p) or posted_readings(books, p)).present for p in periods])
    if not (owed & present).any():
        raise InputError(
            f"--month: neither these files nor the books have a member's reading of {month.name}: "
            "check the month, or add its download"
        )

    def line(member: str, missing: Bools, own: Bools) -> str:
        first, last = (books.day(int(time)) for time in times[missing][[0, -1]])
        amount = "all" if (missing == own).all() else f"{missing.sum():,} of"
        return f"{member!r} lacks {amount} its {own.sum():,} readings, {wording.days(first, last)}"

    rows = zip(books.member_ids, owed & ~present, owed, strict=True)
    lines = [line(*row) for row in rows if row[1].any()]
    advice = (
        "what is missing is not billed: download those days again and add the file, now or to a "
        "later month, whose invoices then make up the difference; if a member has left, run "
        "`commonwatt member remove ID --to DATE`"
    )
    return [*lines, advice] if lines else []
