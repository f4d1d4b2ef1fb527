"""Private books together with their openings: checking those, and putting the readings in place."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.audit.billing import recompute
from commonwatt.audit.verdict import Fault, Finding, Verdict
from commonwatt.inputs.database import RESTORE
from commonwatt.ledger.files.openings_file import OpeningsFile
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.months import Revision, overlaps, pack_totals, periods_of
from commonwatt.ledger.state.openings import Opening
from commonwatt.ledger.state.period import Settling, Version
from commonwatt.ledger.state.records import PROVIDER_RANK
from commonwatt.ledger.state.terms import Terms
from commonwatt.model.errors import InputError
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.unit_prices import billed_wh, totals_of
from commonwatt.model.units import Ints, Money


def check_opening(
    terms: Terms, revision: Revision, prices_nano: Money, member: int, opening: Opening
) -> Iterator[str]:
    """That it opens the member's commitments, and that its readings give the member's bill."""
    claim, entry, limits = revision.claim, revision.entries[member], revision.limits[member]
    is_whole = len(opening.row) == len(claim.slots) * cells.reading_bytes(terms.allocated)
    if not is_whole or (opening.readings_hash, opening.commitments(terms, claim.row_length)) != (
        entry.readings_hash,
        entry.commitments,
    ):
        yield "these readings are not the committed ones"
        return
    readings = opening.readings(terms)
    energy_wh = billed_wh(terms.rule, readings)
    if (bill_nano := (energy_wh * prices_nano).sum()) != entry.bill_nano:
        yield f"its bill is {entry.bill_nano} nano, but these readings give {bill_nano}"
    metered_wh = np.stack([readings.import_wh, readings.export_wh], axis=1)
    if (metered_wh > limits.by_slot(claim.slots)).any():
        yield "a reading is above its capacity, or outside its membership"
    if (energy_wh > metered_wh).any():
        yield "more is allocated than its reading has"
    if entry.missing_slots != limits.stop - limits.first - readings.present.sum():
        yield "another number of its readings is missing than was stated"


def check_file(ledger: AuditedLedger, file: OpeningsFile) -> Verdict:
    """Every revision's bills and totals, with no need to believe any proof."""
    findings = (
        Finding(problem, member=None if member is None else ledger.labels.member(member).id)
        for problem, member in _faults_in(ledger.mirror, file)
    )
    count = sum(revision.claim.members for revision in ledger.mirror.revisions)
    return Verdict(tuple(findings), {"bills from their readings": count}, (), ())


def _faults_in(mirror: Mirror, file: OpeningsFile) -> Iterator[Fault]:
    terms = mirror.terms
    for revision in mirror.revisions:
        claim, prices_nano = revision.claim, revision.prices(terms).nano
        committed, name = (
            file.committed(claim.first_slot, claim.revision),
            mirror.months.title(claim),
        )
        if committed is None or len(committed.openings) != claim.members:
            yield Fault(f"{name}: {file.path.name} lacks its readings")
            continue
        faults = [
            Fault(f"{name}: {problem}", member)
            for member, opening in enumerate(committed.openings)
            for problem in check_opening(terms, revision, prices_nano, member, opening)
        ]
        yield from faults
        if claim.revision == 1 and not faults:
            summed = pack_totals(totals_of(terms.rule, committed.readings(terms)))
            if summed != revision.totals:
                yield Fault(f"{name}: its totals are not the sums of its readings")


def openings_of(mirror: Mirror, file: OpeningsFile, revision: Revision) -> tuple[Opening, ...]:
    """Refuses a file whose readings are not those that the chain has the hashes of."""
    committed = file.committed(revision.claim.first_slot, revision.claim.revision)
    openings = committed.openings if committed else ()
    if [one.readings_hash for one in openings] != [one.readings_hash for one in revision.entries]:
        problem = "it lacks them" if file.path.exists() else "it is not here"
        raise InputError(
            f"{file.path}: these books are private, and only this file has the readings of "
            f"{mirror.months.title(revision.claim)}, but {problem}: as the organiser, {RESTORE}"
        )
    return openings


def reveal(mirror: Mirror, file: OpeningsFile) -> None:
    """Give the periods the readings and the settlements that they would have in open books.

    From there on, corrections, statements and invoices need not know that the books are private.
    """
    if mirror.proving and mirror.proving.response:
        openings_of(mirror, file, mirror.proving)
    for revision in mirror.revisions[mirror.revealed :]:
        rows = [opening.row for opening in openings_of(mirror, file, revision)]
        _add_versions(mirror, revision, rows)
        mirror.revealed += 1
    for state in mirror.periods.values():
        state.revised = False
    for revision in filter(mirror.months.is_outdated, mirror.months.latest_revisions):
        # Statements look for a revised period. One at either end might mark a second month.
        periods = periods_of(mirror.terms, revision.claim.slots)
        mirror.periods[periods[len(periods) // 2]].revised = True


def _add_versions(mirror: Mirror, revision: Revision, rows: list[bytes]) -> None:
    """A period that two months share keeps what the other has in it."""
    terms, totals_wh = mirror.terms, revision.totals_wh
    size = cells.reading_bytes(terms.allocated)
    missing = cells.missing_row(terms.period_slots, terms.allocated)
    parts = zip(overlaps(terms, revision.claim.slots), revision.tariffs, strict=True)
    for (period, here, there), packed in parts:
        state, tariff = mirror.periods[period], cells.unpack_tariff(packed, terms.period_slots)[0]
        for member, row in enumerate(rows):
            merged = bytearray(state.readings.get(member, (0, missing))[1])
            merged[here.start * size : here.stop * size] = row[
                there.start * size : there.stop * size
            ]
            state.readings[member] = (PROVIDER_RANK, bytes(merged))
            state.first_rows.setdefault(member, bytes(merged))
        no_totals = None if totals_wh is None else np.zeros((2, terms.period_slots), np.int64)
        blank = Settling(period, tariff, (), Trades.of(), allocated=terms.allocated)
        last = state.versions[-1].inputs if state.versions else replace(blank, totals_wh=no_totals)
        old, new = (np.array(list(vars(one).values())) for one in (last.tariff, tariff))
        settling = replace(
            last,
            tariff=Tariff(*_with(old, here, new[:, here])),
            reading_rows=tuple(state.readings[member][1] for member in range(len(rows))),
            totals_wh=None
            if last.totals_wh is None or totals_wh is None
            else _with(last.totals_wh, here, totals_wh[:, there]),
        )
        state.versions.append(Version(revision.time, settling, recompute(mirror, settling)))


def _with(table: Ints, slots: slice, part: Ints) -> Ints:
    changed = table.copy()
    changed[:, slots] = part
    return changed
