"""What a download would change on the ledger, and posting just that.

A plan is worked out from the chain alone. So after an interruption the next plan is what is left.
"""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.download import Download
from commonwatt.admin.payments import token_of
from commonwatt.admin.revisions import LeftOut, Reason, Revised, lay_over, posted_readings
from commonwatt.admin.settling import due_periods, settle_due, untrimmed_periods
from commonwatt.admin.specification import has_meter
from commonwatt.admin.tariffs import Pricing, TariffPlan
from commonwatt.inputs.allocation import Allocation
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.signing import SignedReading
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.period import Settling
from commonwatt.ledger.state.records import PROVIDER_RANK
from commonwatt.model.errors import InputError
from commonwatt.model.progress import Progress, silent
from commonwatt.model.results import Joiner
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.units import total


@dataclass(frozen=True)
class Step:
    """All that happens to one period."""

    revised: Revised
    rows: dict[int, bytes]
    """To post, by member."""
    pricing: Pricing | None
    """To publish, or to correct the published one with."""
    settling: Settling | None = None
    """The period as it will stand. None while it has no tariff."""
    charged_nano: list[int] | None = None
    """What settling adds to each member's debt. None if the period cannot be settled yet."""

    @property
    def period(self) -> int:
        return self.revised.period


@dataclass(frozen=True)
class Correction:
    steps: tuple[Step, ...]
    waiting: tuple[int, ...]
    """The periods that have readings, and will not be settled yet."""
    unfinished: int | None
    """The period within which the readings end, as a month's do once the clocks have changed."""
    left_out: dict[Reason, LeftOut]
    undone: LeftOut | None
    usable: bool
    """Whether any of the download's readings is on the ledger, or can be."""


def plan_correction(
    books: Books, download: Download, path: Path, settings: Settings, replace_tariffs: bool = False
) -> Correction:
    _require_trimmed(books)
    files = Allocation(path, download.members, download.timeline, books.zone, download.readings)
    if books.terms.allocated:
        files.require_whole()
    overlay = lay_over(books, download)
    by_period = {revised.period: revised for revised in overlay.periods}
    unpriced = (
        p for p, state in books.mirror.periods.items() if state.readings and not state.tariff
    )
    for period in {*unpriced, *due_periods(books)} - by_period.keys():
        posted = posted_readings(books, period)
        by_period[period] = Revised(period, posted, posted)
    unfinished = _unfinished(books, by_period[max(by_period)]) if by_period else None
    # Settled with its gaps, it would hold back every member's credit from one month to the next.
    deferred = {unfinished} if token_of(books) else set()
    pricings = TariffPlan(books, path, settings, replace_tariffs).of(
        sorted(by_period.keys() - deferred)
    )
    steps = [_step(books, by_period[period], pricings.get(period)) for period in sorted(by_period)]
    if not books.terms.allocated and download.readings.allocated is not None:
        _compare_allocation(books, path, download, steps)
    return Correction(
        steps=tuple(s for s in steps if s.rows or s.pricing or s.charged_nano is not None),
        waiting=tuple(
            step.period
            for step in steps
            if step.charged_nano is None and not books.mirror.period(step.period).versions
        ),
        unfinished=unfinished,
        left_out=overlay.left_out,
        undone=overlay.undone,
        usable=bool(overlay.periods),
    )


def carry_out(
    books: Books, key: Key, correction: Correction, progress: Progress = silent
) -> set[int]:
    """Post what the key may, and settle. Returns the periods that were settled.

    The data provider and the operator may be two parties. Then each runs the same command.
    """
    if any(step.rows for step in correction.steps):
        books.require_role(key, "provider", "post a download's readings")
    relay = books.relay(key)
    for done, step in enumerate(correction.steps, 1):
        # The tariff starts the period's windows, so it goes last.
        relay.post_readings(step.period, _signed(books, key, step))
        if step.pricing is not None and books.holds(key, "operator"):
            step.pricing.put_in_force(relay, books.mirror, step.period)
        progress("Posting", done, len(correction.steps))
    return settle_due(books, relay, progress)


def _unfinished(books: Books, last: Revised) -> int | None:
    owed = books.billed_slots(last.period)[:, -1].any()
    return last.period if owed and not last.after.present[:, -1].any() else None


def _require_trimmed(books: Books) -> None:
    for period in untrimmed_periods(books)[:1]:
        number = books.mirror.untrimmed(period)[0]
        name, stop_slot = books.member_ids[number], books.mirror.members[number].meter.stop_slot
        last_day = books.day(books.slots.time_of(stop_slot - 1))
        raise InputError(
            f"the removal of {name!r} was interrupted, so its later readings still count: have the "
            f"operator run `commonwatt member remove {shlex.quote(name)} --to {last_day}` again"
        )


def _compare_allocation(books: Books, path: Path, download: Download, steps: list[Step]) -> None:
    """Warn where the key will share energy otherwise than the download's own allocation does."""
    settlings = {step.period: step.settling for step in steps if step.settling}
    if not settlings:
        return
    terms, ids, periods = books.terms, books.member_ids, range(min(settlings), max(settlings) + 1)
    timeline = books.slots.window(
        periods.start * terms.period_slots, periods.stop * terms.period_slots
    )
    nothing = Settling(0, Tariff.flat(terms.period_slots, 0, 0), (None,) * len(ids), Trades.of())
    joiner = Joiner(timeline.slots)
    for period in periods:
        settling = settlings.get(period, nothing)
        stated = download.rows_for(ids, terms.schedule.timeline(period))
        billed = books.billed_slots(period) & (period in settlings)
        joiner.add(stated.only(billed), settling.trades, settling.bills(terms.rule))
    stated, _, bills = joiner.joined()
    Allocation(path, ids, timeline, books.zone, stated).compare(terms.key, bills)


def _step(books: Books, revised: Revised, pricing: Pricing | None) -> Step:
    mirror, period, allocated = books.mirror, revised.period, books.terms.allocated
    state, packed = mirror.period(period), cells.pack_readings(revised.after, allocated)
    rows = {int(member): packed[member] for member in np.flatnonzero(revised.changed.any(axis=1))}
    in_force = pricing or (Pricing(state.tariff, state.shares) if state.tariff else None)
    if in_force is None:
        return Step(revised, rows, None)
    settling = Settling(
        period,
        in_force.tariff,
        tuple(packed),
        mirror.trades(period),
        shares=in_force.shares,
        allocated=allocated,
    )
    step = Step(revised, rows, pricing, settling)
    if not mirror.is_due(period, books.now):
        if state.versions and not rows and not pricing:
            return step
        if not state.versions:
            awaited = [member for member in mirror.awaited(period) if member not in rows]
            if any(has_meter(mirror.members[member].meter_in(period)) for member in awaited):
                return step
            # Nothing else will come for these members, so the period need not wait for them.
            step = replace(step, rows=rows | {member: packed[member] for member in awaited})
    charge_nano = total(settling.bills(books.terms.rule).charge_nano, axis=1).tolist()
    for member, nano in enumerate(state.versions[-1].tally.charge_nano if state.versions else ()):
        charge_nano[member] -= nano
    return replace(step, charged_nano=charge_nano)


def _signed(books: Books, key: Key, step: Step) -> list[SignedReading]:
    signed = []
    for member, row in sorted(step.rows.items()):
        revision = books.mirror.rank_to_beat(step.period, member, True) - PROVIDER_RANK + 1
        signed.append(
            books.deployment.signing.sign_reading(key, step.period, member, row, revision, True)
        )
    return signed
