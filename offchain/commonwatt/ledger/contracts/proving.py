"""A month of private books: committing to its readings, proving its bills, and checking that."""

import secrets
from collections.abc import Iterator, Sequence
from functools import reduce
from math import isqrt

import numpy as np

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.proofs import bills, curve, ranges
from commonwatt.ledger.proofs.pedersen import scalars
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.messages import hash_words, month_message
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.months import (
    Claim,
    Entry,
    Limits,
    Response,
    Revision,
    in_rows,
    pack_totals,
    row_count,
    tariff_of,
)
from commonwatt.ledger.state.openings import Committed, Opening
from commonwatt.ledger.state.records import Tally
from commonwatt.ledger.state.terms import Terms
from commonwatt.model.progress import Progress, silent
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.unit_prices import UnitPrices, billed_wh, totals_of, unit_prices
from commonwatt.model.units import Ints

_LONGEST_ROW = 768
"""With this, and slots of 15 minutes, `close` still fits one transaction."""
_PIECE_BYTES = 120_000


def row_length_for(terms: Terms) -> int:
    """Each place in a row, and each row of each member, costs the contract one multiplication.

    So a month is cheapest where the two are as many. A third of the places is taken as spare.
    """
    numbers = 2 * 31 * DAY_SECONDS // terms.slot_seconds
    return min(isqrt(numbers * (terms.max_members * 2 // 3 + 1)), _LONGEST_ROW)


def commit_month(
    mirror: Mirror,
    signing: Signing,
    provider: Key,
    slots: range,
    readings: Readings,
    row_length: int,
    progress: Progress = silent,
) -> Committed:
    """For the month's next revision, with fresh blinding. `readings` has every member's."""
    terms, revision = mirror.terms, mirror.months.next_revision(slots.start)
    rows = row_count(len(slots), row_length)
    limits = mirror.months.all_limits(slots)
    openings, entries = [], []
    for member, row in enumerate(cells.pack_readings(readings, terms.allocated)):
        own_slots = limits[member].stop - limits[member].first
        openings.append(opening := Opening.fresh(row, rows if own_slots else 0))
        entry = Entry(
            missing_slots=own_slots - int(readings.present[member].sum()),
            readings_hash=opening.readings_hash,
            commitments=opening.commitments(terms, row_length),
            signature=bytes(64),
        )
        message = month_message(slots.start, revision, member, limits[member], entry)
        signature = provider.sign(signing.month_digest(message))
        entries.append(entry.model_copy(update={"signature": signature}))
        progress("Committing", member + 1, len(limits))
    return Committed(
        first_slot=slots.start,
        stop_slot=slots.stop,
        revision=revision,
        provider=provider.address,
        limits=limits,
        openings=tuple(openings),
        entries=tuple(entries),
    )


def prove_month(
    mirror: Mirror,
    signing: Signing,
    committed: Committed,
    row_length: int,
    progress: Progress = silent,
) -> Revision:
    """At the tariffs in force, and the totals of the month's first revision."""
    terms, slots, last = (
        mirror.terms,
        committed.slots,
        mirror.months.last_revision(committed.first_slot),
    )
    readings, tariffs = committed.readings(terms), mirror.months.packed_tariffs(slots)
    totals_wh = last.totals_wh if last else totals_of(terms.rule, readings)
    prices = unit_prices(terms.rule, tariff_of(terms, slots, tariffs), totals_wh)
    energy_wh = billed_wh(terms.rule, readings)
    entries = tuple(
        entry.model_copy(update={"bill_nano": int((own_wh * prices.nano).sum())})
        for entry, own_wh in zip(committed.entries, energy_wh, strict=True)
    )

    values = in_rows(energy_wh, row_length)
    blindings = np.zeros(values.shape[:2], object)
    present = [member for member, entry in enumerate(entries) if entry.commitments]
    for member in present:
        blindings[member] = scalars(map(int.from_bytes, committed.openings[member].blindings))
    in_range = ranges.prove(
        *_range_statement(signing, slots, committed.limits, entries, row_length),
        values[present].reshape(-1, row_length),
        blindings[present].ravel(),
        progress,
    )
    pieces = tuple(in_range[at : at + _PIECE_BYTES] for at in range(0, len(in_range), _PIECE_BYTES))

    salt, totals = secrets.token_bytes(32), pack_totals(totals_wh)
    claim = Claim(
        first_slot=slots.start,
        stop_slot=slots.stop,
        revision=committed.revision,
        members=len(entries),
        row_length=row_length,
        bound_nano=prices.bound_nano,
        list_hash=list_hash(slots.start, committed.revision, committed.limits, entries, pieces),
        seal=seal_of(salt, totals, tariffs),
    )
    proof = bills.prove(
        signing.claim_digest(claim),
        in_rows(prices.nano, row_length),
        values,
        blindings,
        with_totals=last is None and totals_wh is not None,
    )
    return Revision(
        claim=claim,
        cross_terms=curve.pack(proof.cross_terms),
        entries=entries,
        limits=committed.limits,
        pieces=pieces,
        tariffs=tariffs,
        salt=salt,
        totals=totals,
        response=Response(
            masks=curve.pack(proof.masks),
            row=tuple(proof.row),
            row_blinding=proof.row_blinding,
            bill_blinding=proof.bill_blinding,
            totals_blinding=proof.totals_blinding,
        ),
        tally=tally_of(entries, prices),
    )


def proves_bills(terms: Terms, signing: Signing, revision: Revision) -> bool:
    """And in a first revision, the totals. May raise `MalformedError`."""
    claim, response, totals_wh = revision.claim, revision.response, revision.totals_wh
    assert response is not None
    return bills.verify(
        signing.claim_digest(claim),
        in_rows(revision.prices(terms).nano, claim.row_length),
        [curve.unpack(entry.commitments) for entry in revision.entries],
        [entry.bill_nano for entry in revision.entries],
        None if totals_wh is None or claim.revision > 1 else in_rows(totals_wh, claim.row_length),
        bills.Proof(
            curve.unpack(revision.cross_terms),
            curve.unpack(response.masks),
            *response.to_abi()[1:],
        ),
    )


def proves_ranges(signing: Signing, revision: Revision) -> bool:
    """May raise `MalformedError`."""
    claim, limits, entries = revision.claim, revision.limits, revision.entries
    statement = _range_statement(signing, claim.slots, limits, entries, claim.row_length)
    return ranges.verify(*statement, b"".join(revision.pieces))


def list_hash(
    first_slot: int,
    revision: int,
    limits: Sequence[Limits],
    entries: Sequence[Entry],
    pieces: Sequence[bytes],
) -> bytes:
    def links() -> Iterator[tuple[bytes | int, ...]]:
        for member, (own, entry) in enumerate(zip(limits, entries, strict=True)):
            yield month_message(first_slot, revision, member, own, entry), entry.bill_nano
        yield from ((keccak(piece),) for piece in pieces)

    return reduce(lambda so_far, link: hash_words(so_far, *link), links(), bytes(32))


def seal_of(salt: bytes, totals: bytes, tariffs: Sequence[bytes]) -> bytes:
    return reduce(hash_words, map(keccak, (totals, *tariffs)), salt)


def tally_of(entries: Sequence[Entry], prices: UnitPrices) -> Tally:
    charge_nano, grid_nano = [entry.bill_nano for entry in entries], int(prices.grid_nano.sum())
    return Tally(
        charge_nano=charge_nano,
        grid_nano=grid_nano,
        community_nano=sum(charge_nano) - grid_nano,
        gaps=tuple(member for member, entry in enumerate(entries) if entry.missing_slots),
    )


def _range_statement(
    signing: Signing,
    slots: range,
    limits: Sequence[Limits],
    entries: Sequence[Entry],
    row_length: int,
) -> tuple[bytes, Ints, list[curve.Point]]:
    """Outside a membership, and after the month's end, the limit is 0."""
    by_slot = [[own.by_slot(slots)] * 2 for own in limits if own.first < own.stop]
    by_row = in_rows(np.array(by_slot, np.int64).reshape(-1, 2, len(slots)), row_length)
    return (
        hash_words(signing.chain_id, signing.links.settlement, slots.start),
        by_row.reshape(-1, row_length),
        curve.unpack(b"".join(entry.commitments for entry in entries)),
    )
