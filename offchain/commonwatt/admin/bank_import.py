"""Recording a bank statement's transfers, each once, however statements overlap.

The ledger is the only memory. A transfer is there already if it has one of the same account, day
and amount that no other transfer of the statement accounts for, unless their bank ids differ.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from pathlib import Path

from commonwatt.admin import payments
from commonwatt.admin.books import Books
from commonwatt.admin.dues import dues, owed_by_account
from commonwatt.admin.invoice_file import issued_invoices
from commonwatt.admin.matching import Match, Matcher
from commonwatt.inputs.bank.transfer import Transfer
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.invoice import is_qr_iban
from commonwatt.ledger.state.marks import Imported
from commonwatt.ledger.state.records import Paid
from commonwatt.model.errors import InputError
from commonwatt.reports import wording

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Booking:
    match: Match
    paid: Paid
    owed_cents: int
    """By its member, after it."""


@dataclass
class Plan:
    """What to do about one statement."""

    new: list[Booking] = field(default_factory=list)
    unmatched: list[Match] = field(default_factory=list)
    known: int = 0
    """How many are on the ledger already."""


class Importer:
    """Plans one statement after another, each as if those before it had been recorded."""

    def __init__(self, books: Books, settings: Settings | None) -> None:
        payments.require_transfers(books)
        payments.require_dates(books, "use `commonwatt payment record`")
        self._books, self._payments = books, list(books.mirror.payments)
        self._used = {paid.reference for paid in self._payments}
        self._numbers = {name: number for number, name in enumerate(books.member_ids)}
        issued = issued_invoices(books)
        invoices = [one for one in issued.with_former if one.label.id in self._numbers]
        self._own = {one.issued.issuer.iban for one in invoices}
        self._own |= {settings.invoice.iban} if settings and settings.invoice else set()
        stated = {one.label.id: one.recipient.iban for one in invoices}.items()
        entries = ((one.id, one.iban) for one in (settings.members if settings else ()))
        ibans = [
            (iban, member)
            for member, iban in (*stated, *entries)
            if iban and iban not in self._own and member in self._numbers
        ]
        owed = owed_by_account(books, payments.standings(books))
        owed |= {member: due.due_cents for member, due in dues(books, issued.own).items()}
        self._matcher = Matcher(invoices, ibans, owed)
        former = books.mirror.description.predecessor
        carried = (books.day(one.time) for one in self._payments if one.counterpart == former)
        self._taken_over = min(carried, default=None) if former else None

    def plan(self, path: Path, transfers: Sequence[Transfer]) -> Plan:
        plan = Plan()
        unclaimed: dict[int, list[Paid]] = defaultdict(list)
        for paid in self._payments:
            unclaimed[wording.cents(paid.amount_nano)].append(paid)
        bookings, unmatched = [], []
        for transfer in self._on_our_account(path, transfers):
            for match in self._matches(transfer):
                same_amount = unclaimed[match.transfer.amount_cents]
                if match.member is None:
                    unmatched.append(match)
                elif earlier := self._recorded_as(match, same_amount):
                    same_amount.remove(earlier)
                    plan.known += 1
                elif doubt := self._doubt(match, same_amount):
                    unmatched.append(replace(match, member=None, reason=doubt))
                else:
                    bookings.append(self._booking(match))

        # Only now is it clear which records are left over for transfers that were recorded as
        # somebody else's, or by hand.
        def is_left_over(match: Match) -> bool:
            same_amount = unclaimed[match.transfer.amount_cents]
            if earlier := self._left_over_for(match, same_amount):
                same_amount.remove(earlier)
                plan.known += 1
            return earlier is not None

        plan.unmatched = [match for match in unmatched if not is_left_over(match)]
        plan.new = [booking for booking in bookings if not is_left_over(booking.match)]
        self._payments += [booking.paid for booking in plan.new]
        return plan

    def _booking(self, match: Match) -> Booking:
        account, transfer = self._numbers[match.member or ""], match.transfer
        reference = next(one for one in _references(account, transfer) if one not in self._used)
        self._used.add(reference)
        paid = Paid(
            account=account,
            time=self._books.now,
            amount_nano=transfer.amount_cents * wording.CENT_NANO,
            reference=reference,
            booked_at=payments.noon_of(self._books, transfer.day),
        )
        return Booking(match, paid, self._matcher.count(match))

    def _on_our_account(self, path: Path, transfers: Sequence[Transfer]) -> Sequence[Transfer]:
        """A statement names the account itself, which is not its QR-IBAN."""
        if not self._own or any(is_qr_iban(iban or "") for iban in self._own):
            return transfers
        ours = [one for one in transfers if one.account is None or one.account in self._own]
        if transfers and not ours:
            raise InputError(
                f"{path}: this is a statement of {transfers[0].account!r}, which is not the iban "
                "under [invoice]: download that of the community's account"
            )
        return ours

    def _matches(self, transfer: Transfer) -> list[Match]:
        if transfer.currency not in (None, self._books.mirror.description.currency):
            return [Match(transfer, None, f"it is in {transfer.currency!r}")]
        return self._matcher.match(transfer) if transfer.amount_cents else []

    def _recorded_as(self, match: Match, same_amount: Sequence[Paid]) -> Paid | None:
        account, bank_id = self._numbers[match.member or ""], match.transfer.bank_id
        own = [one for one in same_amount if one.account == account]
        exact = set(takewhile(self._used.__contains__, _references(account, match.transfer)))
        exact |= set(payments.typed_references(account, bank_id) if bank_id else ())
        alike = (
            one
            for one in own
            if self._is_of_its_day(one, match)
            and not (bank_id and Imported.of(one.reference) is Imported.WITH_ID)
        )
        return next((one for one in own if one.reference in exact), next(alike, None))

    def _left_over_for(self, match: Match, same_amount: Sequence[Paid]) -> Paid | None:
        """A transfer that has a member is another's record only if the bank's id says so."""
        transfer = match.transfer
        for paid in (one for one in same_amount if self._is_of_its_day(one, match)):
            if match.member is None:
                return paid
            if not transfer.bank_id or Imported.of(paid.reference) is not Imported.WITH_ID:
                _log.warning(
                    "%s of %s counts for %r, and another account has the same, which is not on "
                    "this statement: check with `commonwatt payment list` that they are two",
                    self._books.money(paid.amount_nano),
                    transfer.day,
                    match.member,
                )
            elif paid.reference == next(_references(paid.account, transfer)):
                return paid
        return None

    def _doubt(self, match: Match, same_amount: list[Paid]) -> str | None:
        """Why a transfer may have been counted, although nothing on the ledger has its date."""
        books, day, member = self._books, match.transfer.day, match.member
        if day < books.day(books.terms.genesis):
            return f"it is of {member!r}, but from before these books begin"
        if self._taken_over and day <= self._taken_over:
            return f"it is of {member!r}, but the former books may have it"
        for paid in same_amount:
            is_undated = not (paid.booked_at or paid.counterpart)
            is_later = day <= (recorded := books.day(paid.time))
            if is_undated and is_later and paid.account == self._numbers[member or ""]:
                same_amount.remove(paid)
                return f"it may be what was recorded for {member!r} on {recorded} with no date"
        return None

    def _is_of_its_day(self, paid: Paid, match: Match) -> bool:
        return bool(paid.booked_at) and self._books.day(paid.booked_at) == match.transfer.day


def _references(account: int, transfer: Transfer) -> Iterator[bytes]:
    """For the first transfer like this, the second, and so on.

    They hash nothing private, since a hash of an IBAN could be guessed.
    """
    kind = Imported.WITH_ID if transfer.bank_id else Imported.WITHOUT_ID
    for nth in count():
        facts = (account, transfer.day, transfer.amount_cents, nth, transfer.bank_id or "")
        identity = " ".join(map(str, facts))
        yield (Imported.RETURNED if transfer.is_return else kind).reference(identity)
