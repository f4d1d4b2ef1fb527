"""What a download would change on the ledger, and posting just that.

A plan is worked out from the chain alone. So after an interruption the next plan is what is left.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.download import Download
from commonwatt.admin.late_tariffs import late_tariffs
from commonwatt.admin.payments import token_of
from commonwatt.admin.revisions import LeftOut, Reason, Revised, lay_over, posted_readings
from commonwatt.admin.settling import due_periods, settle_due
from commonwatt.admin.specification import has_meter
from commonwatt.audit.billing import recompute
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.signing import SignedReading
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.mirror import Settling
from commonwatt.ledger.state.records import PROVIDER_RANK
from commonwatt.model.progress import Progress, silent
from commonwatt.model.tariff import Tariff


@dataclass(frozen=True)
class Step:
    """All that happens to one period."""

    revised: Revised
    rows: dict[int, bytes]
    """To post, by member."""
    tariff: Tariff | None
    """To publish."""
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
    usable: bool
    """Whether any of the download's readings is on the ledger, or can be."""


def plan_correction(books: Books, download: Download, path: Path, settings: Settings) -> Correction:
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
    tariffs = late_tariffs(books, path, settings, sorted(by_period.keys() - deferred))
    steps = [_step(books, by_period[period], tariffs.get(period)) for period in sorted(by_period)]
    return Correction(
        steps=tuple(s for s in steps if s.rows or s.tariff or s.charged_nano is not None),
        waiting=tuple(
            step.period
            for step in steps
            if step.charged_nano is None and not books.mirror.period(step.period).versions
        ),
        unfinished=unfinished,
        left_out=overlay.left_out,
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
        if step.tariff is not None and books.holds(key, "operator"):
            relay.publish_tariff(step.period, step.tariff)
        progress("Posting", done, len(correction.steps))
    return settle_due(books, relay, progress)


def _unfinished(books: Books, last: Revised) -> int | None:
    owed = books.mirror.enrolled(last.period)[:, -1].any()
    return last.period if owed and not last.after.present[:, -1].any() else None


def _step(books: Books, revised: Revised, tariff: Tariff | None) -> Step:
    mirror, period = books.mirror, revised.period
    state, packed = mirror.period(period), cells.pack_readings(revised.after)
    rows = {int(member): packed[member] for member in np.flatnonzero(revised.changed.any(axis=1))}
    step = Step(revised, rows, tariff)
    in_force = tariff or state.tariff
    if in_force is None:
        return step
    if not mirror.is_due(period, books.now):
        if state.versions and not rows:
            return step
        if not state.versions:
            awaited = [member for member in mirror.awaited(period) if member not in rows]
            if any(has_meter(mirror.members[member].meter) for member in awaited):
                return step
            # Nothing else will come for these members, so the period need not wait for them.
            step = replace(step, rows=rows | {member: packed[member] for member in awaited})
    settling = Settling(period, in_force, tuple(packed), mirror.trades(period))
    charge_nano = recompute(mirror, settling).charge_nano
    for member, nano in enumerate(state.versions[-1].tally.charge_nano if state.versions else ()):
        charge_nano[member] -= nano
    return replace(step, charged_nano=charge_nano)


def _signed(books: Books, key: Key, step: Step) -> list[SignedReading]:
    posted, signing = books.mirror.period(step.period).readings, books.deployment.signing
    signed = []
    for member, row in sorted(step.rows.items()):
        rank = posted[member][0] if member in posted else 0
        revision = max(rank - PROVIDER_RANK, 0) + 1
        signed.append(signing.sign_reading(key, step.period, member, row, revision, True))
    return signed
