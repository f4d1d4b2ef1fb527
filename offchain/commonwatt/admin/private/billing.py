"""Committing to months of private books, proving them, and sending the proofs."""

import logging
from collections.abc import Mapping, Sequence

from commonwatt.admin.books import Books
from commonwatt.admin.private.planning import MonthPlan, outdated_revisions, require_provable
from commonwatt.admin.safekeeping import back_up
from commonwatt.admin.tariffs import Pricing
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.proving import commit_month, prove_month
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.months import Revision, periods_of
from commonwatt.ledger.state.openings import Committed
from commonwatt.model.progress import Progress, silent
from commonwatt.model.readings import Readings

_log = logging.getLogger(__name__)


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
        number = books.mirror.months.next_revision(plan.slots.start)
        committed = books.openings.committed(plan.slots.start, number)
        rows = cells.pack_readings(plan.readings, books.terms.allocated)
        if not (committed and is_current(books, committed) and committed.rows == rows):
            committed = commit(books, key, plan.slots, plan.readings, progress)
            books.openings.keep(committed)
        if not is_operator:
            continue
        relay = books.relay(key)
        for period in periods_of(books.terms, plan.slots):
            if pricing := unpublished.pop(period, None):
                pricing.put_in_force(relay, books.mirror, period)
        books.refresh()
        send(books, key, prove(books, committed, progress))
    return is_operator


def take_back(books: Books, key: Key) -> None:
    """After a removal: prove each month again that has billed slots which it took away."""
    if not (outdated := outdated_revisions(books)):
        return
    if books.holds(key, "provider"):
        books.reveal()
        bill_months(books, key, [MonthPlan.again(books, one) for one in outdated], {})
    else:
        _log.warning(
            "what was billed from %s on is taken back once the data provider, and then the "
            "operator, have run `commonwatt bill` or `commonwatt correct`",
            books.mirror.months.at(outdated[0].claim.first_slot).name,
        )


def is_current(books: Books, committed: Committed) -> bool:
    """Whether the contract would take its signatures."""
    limits = books.mirror.months.all_limits(committed.slots)
    return (committed.provider, committed.limits) == (books.mirror.roles.provider, limits)


def commit(
    books: Books, key: Key, slots: range, readings: Readings, progress: Progress = silent
) -> Committed:
    name, deployment = books.mirror.months.at(slots.start).name, books.deployment
    books.require_role(key, "provider", f"commit to the readings of {name}")
    require_provable(books, slots, readings)
    return commit_month(
        books.mirror, deployment.signing, key, slots, readings, deployment.row_length, progress
    )


def prove(books: Books, committed: Committed, progress: Progress = silent) -> Revision:
    deployment = books.deployment
    proof = prove_month(
        books.mirror, deployment.signing, committed, deployment.row_length, progress
    )
    books.openings.keep(committed, proof)
    if not books.is_in_file:
        # What a node has seen cannot be taken back, however this command ends.
        back_up(books.openings.path)
    return proof


def send(books: Books, key: Key, proof: Revision) -> None:
    relay, mirror = books.relay(key), books.mirror
    relay.bill_month(proof, mirror.proving, mirror.months.last_revision(proof.claim.first_slot))
    books.refresh()
    books.reveal()
