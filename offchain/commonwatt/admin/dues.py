"""What each member has been invoiced and has not paid, and since when."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from commonwatt.admin.books import Books
from commonwatt.admin.payments import OWN_ACCOUNTS, Standing
from commonwatt.reports.statements.account import by_account, movement, owed_cents, unlisted
from commonwatt.reports.statements.content import Movement, Statement, by_member


@dataclass(frozen=True)
class Due:
    due_cents: int
    """The last invoice's amount, less what was paid since. Negative if the member is owed it."""
    overdue_cents: int
    overdue_since: date | None
    """When the oldest invoice that is not paid was due."""


def owed_by_account(books: Books, standings: Sequence[Standing]) -> dict[str, int]:
    """Each balance in cents, as invoices round it. A positive one is owed to the community."""
    entries = by_account(books.mirror.entries)
    numbers = {name: number for number, name in enumerate(books.member_ids)} | OWN_ACCOUNTS
    return {
        one.account: owed_cents(-one.balance_nano, entries[numbers[one.account]])
        for one in standings
    }


def dues(books: Books, invoices: Sequence[Statement]) -> dict[str, Due]:
    """By the id of each member that has one of these books' `invoices`."""
    ids, today = books.member_ids, books.day(books.now)
    since = movements_since(books, invoices)
    return {ids[n]: _due(own, since[n], today) for n, own in by_member(invoices).items()}


def movements_since(books: Books, invoices: Sequence[Statement]) -> dict[int, list[Movement]]:
    """For each member that has invoices, what they do not list."""
    entries = by_account(books.mirror.entries)
    return {
        member: [movement(one, books.mirror.description) for one in unlisted(entries[member], own)]
        for member, own in by_member(invoices).items()
    }


def _due(invoices: Sequence[Statement], since: Sequence[Movement], today: date) -> Due:
    """Payments count against the oldest invoice first."""
    payments_cents = sum(one.amount_cents for one in since if one.kind != "charge")
    due_cents = invoices[-1].account.due_cents + payments_cents
    left_cents, overdue_cents, oldest = due_cents, 0, None
    for one in reversed(invoices):
        charged = sum(m.amount_cents for m in one.account.movements if m.kind == "charge")
        asked_cents = one.total_cents + one.account.rounding_cents + charged
        unpaid_cents = left_cents if one is invoices[0] else min(left_cents, asked_cents)
        if unpaid_cents > 0:
            left_cents -= unpaid_cents
            if one.issued.due_on < today:
                overdue_cents, oldest = overdue_cents + unpaid_cents, one.issued.due_on
    return Due(due_cents, overdue_cents, oldest)
