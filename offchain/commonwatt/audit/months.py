"""Checks of private books' months, from the chain alone."""

from collections.abc import Callable, Iterator
from functools import partial

from commonwatt.audit.billing import check_bills
from commonwatt.audit.verdict import Fault
from commonwatt.ledger.chain.keys import signer_of
from commonwatt.ledger.contracts import proving
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.proofs.curve import MalformedError
from commonwatt.ledger.state import months
from commonwatt.ledger.state.messages import month_message
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.months import Claim, MonthRecord, Revision

LIMITS = (
    "Whose readings the commitments hold. Each member checks its own, with `audit --receipt`.",
    "That the proofs are sound: no cryptographer has reviewed them.",
)


def misplaced(mirror: Mirror, record: MonthRecord) -> Iterator[Fault]:
    """Whether it can follow the records before it at all. The other checks rely on that."""
    under_way = mirror.proving
    is_proved = under_way is not None and under_way.response is not None
    if isinstance(record, months.MonthOpened):
        claim = record.claim
        is_over = mirror.terms.slot_start(claim.stop_slot) <= record.time
        fits = not is_proved and is_over and bool(claim.slots) and claim.row_length > 0
        fits &= claim.members == len(mirror.members)
    elif under_way is None or is_proved != isinstance(record, months.MonthCharged):
        fits = False
    elif isinstance(record, months.MembersAdded):
        fits = len(under_way.entries) + len(record.entries) <= under_way.claim.members
    else:
        slots = under_way.claim.slots
        periods = months.periods_of(mirror.terms, slots)
        fits = len(under_way.entries) == under_way.claim.members
        if isinstance(record, months.MonthProved):
            fits &= all(mirror.period(period).tariff for period in periods)
            fits &= len(record.totals) == (0 if mirror.terms.allocated else 8 * len(slots))
    if not (fits and mirror.is_private):
        yield Fault(f"a step of a month's proof ({record.kind}) does not fit those before it")


def check_month(mirror: Mirror, signing: Signing, record: MonthRecord) -> Iterator[Fault]:
    """What is wrong with a record, given all before it."""
    after = mirror.months.proving_after(record)
    faults: Iterator[Fault] = iter(())
    match record:
        case months.MonthOpened():
            faults = _check_claim(mirror, record.claim, record.time)
        case months.MembersAdded():
            faults = _check_entries(mirror, signing, after, len(record.entries))
        case months.MonthProved():
            faults = _check_proofs(mirror, signing, after)
        case months.MonthCharged():
            due = proving.tally_of(after.entries, after.prices(mirror.terms))
            faults = check_bills(record.tally, due)
    for problem, member in faults:
        yield Fault(f"{mirror.months.title(after.claim)}: {problem}", member)


def notes_on_months(mirror: Mirror) -> Iterator[str]:
    if mirror.proving is not None:
        name = mirror.months.title(mirror.proving.claim)
        yield f"The billing of {name} is begun, and not finished."
    latest = mirror.months.latest_revisions
    for note, applying in {
        "Billed with missing readings": [one for one in latest if one.tally.gaps],
        "Proved again after a correction": [one for one in latest if one.claim.revision > 1],
        "A tariff or a membership has changed since the bills were proved": list(
            filter(mirror.months.is_outdated, latest)
        ),
    }.items():
        if applying:
            names = (mirror.months.at(one.claim.first_slot).name for one in applying)
            yield f"{note}: {', '.join(names)}."


def _check_claim(mirror: Mirror, claim: Claim, time: int) -> Iterator[Fault]:
    last = mirror.months.last_revision(claim.first_slot)
    if claim.slots != mirror.months.slots_of(mirror.months.at(claim.first_slot)):
        yield Fault("its slots are not those of the calendar month")
    if claim.revision != mirror.months.next_revision(claim.first_slot):
        yield Fault("it is numbered out of turn")
    if last and mirror.months.is_closed(claim.slots, time):
        yield Fault("it was begun after corrections closed")


def _check_entries(
    mirror: Mirror, signing: Signing, revision: Revision, added: int
) -> Iterator[Fault]:
    claim = revision.claim
    for member in range(len(revision.entries) - added, len(revision.entries)):
        entry, limits = revision.entries[member], revision.limits[member]
        message = month_message(claim.first_slot, claim.revision, member, limits, entry)
        if signer_of(signing.month_digest(message), entry.signature) != mirror.roles.provider:
            yield Fault("its commitments are not signed by the data provider", member)


def _check_proofs(mirror: Mirror, signing: Signing, revision: Revision) -> Iterator[Fault]:
    claim, entries, limits = revision.claim, revision.entries, revision.limits
    listed = proving.list_hash(claim.first_slot, claim.revision, limits, entries, revision.pieces)
    sealed = proving.seal_of(revision.salt, revision.totals, revision.tariffs)
    if (listed, sealed) != (claim.list_hash, claim.seal):
        yield Fault("its bills, totals or tariffs are not those that were claimed")
    if (last := mirror.months.last_revision(claim.first_slot)) and last.totals != revision.totals:
        yield Fault("it has other totals than the month had")
    row_bytes = 64 * months.row_count(len(claim.slots), claim.row_length)
    for member, (entry, own) in enumerate(zip(entries, limits, strict=True)):
        if len(entry.commitments) != row_bytes * (own.first < own.stop):
            yield Fault("its commitments do not cover its membership", member)
            return
    yield from _unproved(
        "that the bills and the totals follow from the committed readings",
        partial(proving.proves_bills, mirror.terms, signing, revision),
    )
    yield from _unproved(
        "that no reading is negative, above its member's capacity or outside its membership",
        partial(proving.proves_ranges, signing, revision),
    )


def _unproved(statement: str, proves: Callable[[], bool]) -> Iterator[Fault]:
    try:
        if not proves():
            yield Fault(f"the proof {statement} is false")
    except MalformedError as error:
        yield Fault(f"the proof {statement} cannot be read: {error}")
