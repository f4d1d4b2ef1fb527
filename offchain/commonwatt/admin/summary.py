"""A planned correction, in words and figures."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.correction import Correction
from commonwatt.admin.revisions import LeftOut, Reason
from commonwatt.admin.tariffs import Pricing
from commonwatt.inputs.tables.words import listed
from commonwatt.ledger.state.records import PROVIDER_RANK
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import Ints, decimal_text
from commonwatt.reports import wording


@dataclass(frozen=True)
class MemberChange:
    member: str
    new_readings: int
    revised_readings: int
    import_wh: int
    export_wh: int
    charged_nano: int
    """Like the two energies, a difference to what the ledger holds."""


def member_changes(books: Books, correction: Correction) -> list[MemberChange]:
    """Of each member whose readings or bill change."""
    ids = books.member_ids
    sums = np.zeros((5, len(ids)), object)
    for step in correction.steps:
        before, after, changed = step.revised.before, step.revised.after, step.revised.changed
        by_slot = (
            changed & ~before.present,
            changed & before.present,
            after.import_wh - before.import_wh,
            after.export_wh - before.export_wh,
        )
        sums[:4] += np.sum(by_slot, axis=2).astype(object)
        sums[4] += np.array(step.charged_nano or 0, object)
    return [MemberChange(name, *row) for name, row in zip(ids, sums.T, strict=True) if any(row)]


def deeds(books: Books, correction: Correction) -> Iterator[str]:
    """What the plan does beyond posting readings."""
    pricings = {step.period: step.pricing for step in correction.steps if step.pricing}
    published = {period for period in pricings if books.mirror.period(period).tariff}
    for_good = books.terms.version == 1 or books.mirror.token
    for verb, periods in (
        ("publish, for good" if for_good else "publish", sorted(pricings.keys() - published)),
        ("replace", sorted(published)),
    ):
        if periods:
            prices = _prices(Tariff.join([pricings[period].tariff for period in periods]))
            currency = books.mirror.description.currency
            yield f"Tariffs to {verb}: {span(books, periods)}; {prices} {currency} per kWh."
    if books.terms.key == "static" and pricings:
        yield f"Shares in these {books.period_word}s: {_shares(books, list(pricings.values()))}."
    overruled = sum(
        0 < books.mirror.period(step.period).readings.get(member, (0, b""))[0] < PROVIDER_RANK
        for step in correction.steps
        for member in step.rows
    )
    if overruled:
        yield f"This overrules what meters signed in {wording.count(overruled, 'case')}."
    settling = [step.period for step in correction.steps if step.charged_nano is not None]
    again = [period for period in settling if books.mirror.period(period).versions]
    if first := sorted(set(settling) - set(again)):
        yield f"To settle: {span(books, first)}."
    if again:
        yield f"To settle again: {span(books, again)}."


def cautions(books: Books, correction: Correction, with_gaps: bool = True) -> Iterator[str]:
    for reason, left_out in correction.left_out.items():
        yield f"left out: {describe_left_out(books, reason, left_out)}"
    if with_gaps:
        yield from _missing(books, correction)
    priced = {step.period for step in correction.steps if step.pricing is not None}
    if (last := correction.unfinished) is not None:
        end = books.moment(books.terms.schedule.end(last))
        ending = f"the readings end within the {books.period_word} until {end}"
        if last in priced and books.mirror.obstacle_to_correcting(last, books.now):
            yield f"{ending}: the next download completes it, at the prices that are published now"
        elif last in priced:
            yield from [f"{ending}: the next download completes it"] * with_gaps
        elif books.mirror.period(last).tariff is None:
            yield f"{ending}: it is settled with the next download"
    if metered := [p for p in correction.waiting if p in priced or books.mirror.period(p).tariff]:
        yield (
            f"not settled yet: {span(books, metered)}: meters have "
            f"{wording.duration(books.terms.reading_window)} to post their own readings: "
            "run this again after that"
        )


def describe_left_out(books: Books, reason: Reason, left_out: LeftOut) -> str:
    schedule = books.terms.schedule
    period_end = schedule.end(schedule.period_at(left_out.last_time))
    why = {
        Reason.NO_MEMBER: "no member has that id: use `commonwatt member add`, or give the meter "
        "to its member in the list of members or in a [[meters]] entry",
        Reason.OUTSIDE_MEMBERSHIP: "that is outside the membership: see `commonwatt member list`",
        Reason.RETIRED: "the successor bills these days: name its file with --deployment",
        Reason.CLOSED: "the window for corrections has closed: settle the difference by payment",
        Reason.NOT_OVER: f"the {books.period_word} is not over: run this again after "
        f"{books.moment(period_end)}",
        Reason.NOT_BILLED: "private books take a month all at once: give all of its downloads "
        "to `commonwatt bill` with that --month, when it is over",
        Reason.METER_AWAITED: "they cover only part of a period that the meter may still post: "
        f"run this again after {books.moment(period_end + books.terms.reading_window)}",
        Reason.OLDER: "they were corrected since this download: if it is right after all, run "
        "`commonwatt correct` on it",
    }[reason]
    return f"{describe_readings(books, left_out)}: {why}"


def describe_readings(books: Books, left_out: LeftOut) -> str:
    days = wording.days(books.day(left_out.first_time), books.day(left_out.last_time))
    count = wording.count(left_out.readings, "reading")
    return f"{count} of {listed(sorted(left_out.members))}, {days}"


def span(books: Books, periods: Sequence[int]) -> str:
    schedule = books.terms.schedule
    first, last = (
        books.moment(schedule.start(min(periods))),
        books.moment(schedule.end(max(periods))),
    )
    return f"{wording.count(len(periods), books.period_word)} between {first} and {last}"


def _missing(books: Books, correction: Correction) -> Iterator[str]:
    missing = np.zeros(len(books.mirror.members), np.int64)
    for step in correction.steps:
        present = step.revised.after.present
        gaps = books.billed_slots(step.period) & ~present
        if step.period == correction.unfinished:
            gaps = gaps[:, : np.flatnonzero(present.any(axis=0)).max(initial=0) + 1]
        missing += gaps.sum(axis=1)
    if lacking := [name for name, slots in zip(books.member_ids, missing, strict=True) if slots]:
        yield (
            f"still missing in these {books.period_word}s: "
            f"{wording.count(int(missing.sum()), 'reading')} of "
            f"{listed(lacking)}: a later download can bring them"
        )


def _prices(tariff: Tariff) -> str:
    named = {
        "import": tariff.import_micro,
        "export": tariff.export_micro,
        "shared": tariff.shared_micro[tariff.is_fixed],
        "fee": tariff.fee_micro,
    }
    return ", ".join(f"{name} {_price_range(micro)}" for name, micro in named.items() if micro.size)


def _shares(books: Books, pricings: Sequence[Pricing]) -> str:
    """Each member's, with every value that it takes."""
    percents: dict[int, dict[str, None]] = defaultdict(dict)
    for pricing in pricings:
        for share in pricing.shares:
            percents[share.member][f"{Decimal(share.bp) / 100:f}%"] = None
    ids = books.member_ids
    stated = (f"{ids[member]} {' then '.join(own)}" for member, own in sorted(percents.items()))
    return ", ".join(stated) or "none, so nothing is shared"


def _price_range(price_micro: Ints) -> str:
    ends = dict.fromkeys((int(price_micro.min()), int(price_micro.max())))
    return " to ".join(decimal_text(end, 6).rstrip("0").rstrip(".") for end in ends)
