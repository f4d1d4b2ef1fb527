"""Proving months of private books, and sending the proofs.

A proof is on the disk before its first transaction is sent. From then on the month's readings are
fixed: any later command first finishes that proof, and only then corrects it. Else two versions of
the totals could be seen, and their difference would be a member's readings.
"""

import logging
from collections.abc import Mapping, Sequence

from commonwatt.admin.books import Books
from commonwatt.admin.private.planning import MonthPlan, outdated_months, within_memberships
from commonwatt.admin.tariffs import Pricing
from commonwatt.audit.months import month_at, title
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.proving import commit_month, prove_month
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.months import Revision, periods_of
from commonwatt.ledger.state.openings import Committed
from commonwatt.model.progress import Progress, silent
from commonwatt.model.readings import Readings

_log = logging.getLogger(__name__)


def interrupted(books: Books) -> list[Revision]:
    """The proofs that the chain lacks some of, and would still take."""
    mirror, proofs = books.mirror, []
    for first_slot, number in books.openings.kept():
        if number >= mirror.next_revision(first_slot) and (
            proof := books.openings.proof(first_slot, number)
        ):
            is_late = number > 1 and mirror.is_month_closed(proof.claim.slots, books.now)
            proofs += [proof] if not is_late or _can_be_closed(books, proof) else []
    return proofs


def finish_interrupted(books: Books, key: Key, progress: Progress = silent) -> bool:
    """Returns whether there was anything to finish."""
    proofs = interrupted(books)
    for proof in proofs:
        name = title(books.mirror, proof.claim)
        _log.warning("an interrupted command was billing %s: that is finished first", name)
        if not _can_be_closed(books, proof):
            proof = _brought_up_to_date(books, key, proof, progress)
        books.require_role(key, "operator", f"finish billing {name}")
        _send(books, key, proof)
    return bool(proofs)


def bill_months(
    books: Books,
    key: Key,
    plans: Sequence[MonthPlan],
    pricings: Mapping[int, Pricing],
    progress: Progress = silent,
) -> bool:
    """Returns False if the key has only committed, as the data provider."""
    is_operator, unpublished = books.holds(key, "operator"), dict(pricings)
    for plan in plans:
        number = books.mirror.next_revision(plan.slots.start)
        committed = books.openings.committed(plan.slots.start, number)
        rows = cells.pack_readings(plan.readings, books.terms.allocated)
        if not (committed and _is_current(books, committed) and committed.rows == rows):
            committed = _commit(books, key, plan.slots, plan.readings, progress)
            books.openings.keep(committed)
        if not is_operator:
            continue
        relay = books.relay(key)
        for period in periods_of(books.terms, plan.slots):
            if pricing := unpublished.pop(period, None):
                is_first = books.mirror.period(period).tariff is None
                (relay.publish_tariff if is_first else relay.correct_tariff)(period, pricing.tariff)
        books.refresh()
        _send(books, key, _prove(books, committed, progress))
    return is_operator


def take_back(books: Books, key: Key) -> None:
    """After a removal: prove each month again that has billed slots which it took away."""
    books.reveal()
    if books.holds(key, "provider"):
        finish_interrupted(books, key)
        bill_months(books, key, outdated_months(books), {})
    elif plans := outdated_months(books):
        _log.warning(
            "what was billed from %s on is taken back once the data provider, and then the "
            "operator, have run `commonwatt bill` or `commonwatt correct`",
            plans[0].month.name,
        )


def _can_be_closed(books: Books, proof: Revision) -> bool:
    """Whether its totals may have been sent. Nothing but a corrected tariff stops it then."""
    begun = books.mirror.proving
    if begun is None or begun.claim != proof.claim or begun.entries != proof.entries:
        return False
    return bool(begun.response) or proof.tariffs == books.mirror.packed_tariffs(proof.claim.slots)


def _brought_up_to_date(books: Books, key: Key, proof: Revision, progress: Progress) -> Revision:
    """The same proof, or if members, roles or tariffs have changed, one of the same readings."""
    claim = proof.claim
    committed = books.openings.committed(claim.first_slot, claim.revision)
    assert committed is not None
    if not _is_current(books, committed):
        readings = within_memberships(books, claim.slots, committed.readings(books.terms))
        committed = _commit(books, key, claim.slots, readings, progress)
        # The old proof stays until there is a new one, as the mark that these readings are fixed.
        books.openings.keep(committed, proof)
    books.require_role(key, "operator", f"finish billing {title(books.mirror, claim)}")
    # A reorganisation may have dropped them too.
    for period, packed in zip(periods_of(books.terms, claim.slots), proof.tariffs, strict=True):
        if books.mirror.period(period).tariff is None:
            tariff, _ = cells.unpack_tariff(packed, books.terms.period_slots)
            books.relay(key).publish_tariff(period, tariff)
    books.refresh()
    is_of_these = [one.signature for one in proof.entries] == [
        one.signature for one in committed.entries
    ]
    if is_of_these and proof.tariffs == books.mirror.packed_tariffs(claim.slots):
        return proof
    return _prove(books, committed, progress)


def _is_current(books: Books, committed: Committed) -> bool:
    """Whether the contract would take its signatures."""
    mirror = books.mirror
    limits = tuple(mirror.limits(one, committed.slots) for one in range(len(mirror.members)))
    return (committed.provider, committed.limits) == (mirror.roles.provider, limits)


def _commit(
    books: Books, key: Key, slots: range, readings: Readings, progress: Progress
) -> Committed:
    name, deployment = month_at(books.mirror, slots.start).name, books.deployment
    books.require_role(key, "provider", f"commit to the readings of {name}")
    return commit_month(
        books.mirror, deployment.signing, key, slots, readings, deployment.row_length, progress
    )


def _prove(books: Books, committed: Committed, progress: Progress) -> Revision:
    deployment = books.deployment
    proof = prove_month(
        books.mirror, deployment.signing, committed, deployment.row_length, progress
    )
    books.openings.keep(committed, proof)
    return proof


def _send(books: Books, key: Key, proof: Revision) -> None:
    relay, mirror = books.relay(key), books.mirror
    relay.bill_month(proof, mirror.proving, mirror.last_revision(proof.claim.first_slot))
    books.refresh()
    books.reveal()
