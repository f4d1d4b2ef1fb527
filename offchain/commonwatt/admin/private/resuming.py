"""Finishing the proofs of interrupted commands, before anything else is done to private books.

A proof is on the disk before its first transaction is sent, and fixes the month's readings from
then on. Else two versions of the totals could be seen, whose difference is a member's readings.
"""

import logging
from collections.abc import Callable

from commonwatt.admin.books import Books
from commonwatt.admin.private import billing
from commonwatt.admin.private.planning import within_memberships
from commonwatt.inputs.database import RESTORE
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.months import Revision, pack_totals, periods_of
from commonwatt.model.errors import InputError
from commonwatt.model.unit_prices import totals_of

_SECOND_TOTALS = "the difference between two versions of them would show members' readings"

_log = logging.getLogger(__name__)


def refuse(risk: str) -> None:
    raise InputError(f"{risk}. To go on all the same, run `commonwatt bill` at a terminal")


def interrupted(books: Books) -> list[Revision]:
    """The stored proofs that the chain lacks some of and would still take, in their order."""
    months, begun, proofs = books.mirror.months, books.mirror.proving, []
    for first_slot, number in books.openings.kept():
        if number >= months.next_revision(first_slot) and (
            proof := books.openings.proof(first_slot, number)
        ):
            is_late = number > 1 and months.is_closed(proof.claim.slots, books.now)
            proofs += [proof] if not is_late or _has_its_members(books, proof) else []
    return sorted(proofs, key=lambda proof: begun is None or proof.claim != begun.claim)


def finish_interrupted(
    books: Books,
    key: Callable[[], Key],
    accept: Callable[[str], None] = refuse,
) -> None:
    """`accept` is told where other totals may have been seen, and raises unless that is agreed."""
    _check_unknown(books, accept)
    for proof in interrupted(books):
        name = books.mirror.months.title(proof.claim)
        _log.warning("an interrupted command was billing %s: that is finished first", name)
        if not _has_its_members(books, proof):
            proof = _brought_up_to_date(books, key(), proof, accept)
        books.require_role(key(), "operator", f"finish billing {name}")
        billing.send(books, key(), proof)


def _check_unknown(books: Books, accept: Callable[[str], None]) -> None:
    """A month that got as far as its totals, by a proof that the file lacks."""
    begun = books.mirror.proving
    if begun is None or begun.response or begun.claim.revision > 1 or books.terms.allocated:
        return
    is_complete = len(begun.entries) == begun.claim.members
    if is_complete and books.openings.proof(begun.claim.first_slot, 1) is None:
        accept(
            f"{books.openings.path}: it lacks the proof with which "
            f"{books.mirror.months.title(begun.claim)} was begun. Its totals may have been seen, "
            f"and {_SECOND_TOTALS}: {RESTORE}, or bill exactly the same downloads"
        )


def _has_its_members(books: Books, proof: Revision) -> bool:
    """Whether the chain has them all, and its tariffs. Then nothing can stop it any more."""
    begun = books.mirror.proving
    if begun is None or (begun.claim, begun.entries) != (proof.claim, proof.entries):
        return False
    in_force = books.mirror.months.packed_tariffs(proof.claim.slots)
    return begun.response is not None or proof.tariffs == in_force


def _brought_up_to_date(
    books: Books, key: Key, proof: Revision, accept: Callable[[str], None]
) -> Revision:
    """The same proof, or if members, roles or tariffs have changed, one of the same readings."""
    claim, terms, name = proof.claim, books.terms, books.mirror.months.title(proof.claim)
    committed = books.openings.committed(claim.first_slot, claim.revision)
    assert committed is not None
    if not billing.is_current(books, committed):
        readings = within_memberships(books, claim.slots, committed.readings(terms))
        if claim.revision == 1 and pack_totals(totals_of(terms.rule, readings)) != proof.totals:
            accept(
                f"a member was removed from {name} after its totals were worked out. They may have "
                f"been seen, and {_SECOND_TOTALS}: ask that member"
            )
        committed = billing.commit(books, key, claim.slots, readings)
        # The old proof stays until there is a new one, as the mark that these readings are fixed.
        books.openings.keep(committed, proof)
    books.require_role(key, "operator", f"finish billing {name}")
    # A reorganisation may have dropped the tariffs too.
    for period, packed in zip(periods_of(terms, claim.slots), proof.tariffs, strict=True):
        if books.mirror.period(period).tariff is None:
            tariff, _ = cells.unpack_tariff(packed, terms.period_slots)
            books.relay(key).publish_tariff(period, tariff)
    books.refresh()
    old, new = ([entry.signature for entry in one.entries] for one in (proof, committed))
    if old == new and proof.tariffs == books.mirror.months.packed_tariffs(claim.slots):
        return proof
    return billing.prove(books, committed)
