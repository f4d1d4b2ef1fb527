"""What `commonwatt payment` prints of imports, recorded transfers and balances."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from commonwatt.admin import payments
from commonwatt.admin.books import Books
from commonwatt.admin.dues import Due, dues, owed_by_account
from commonwatt.admin.invoice_file import issued_invoices
from commonwatt.cli.console import print_table
from commonwatt.ledger.state.marks import Imported
from commonwatt.model.errors import InputError
from commonwatt.reports import wording
from commonwatt.reports.statements.account import month_of, movement

if TYPE_CHECKING:
    from commonwatt.admin.bank_import import Plan

_TEXT_LENGTH = 60

_log = logging.getLogger(__name__)


def print_import(books: Books, plans: Sequence["Plan"], is_recorded: bool) -> None:
    new = [booking for plan in plans for booking in plan.new]
    unmatched = [match for plan in plans for match in plan.unmatched]
    print(
        f"{'Recorded' if is_recorded else 'Would record'} {wording.count(len(new), 'transfer')}. "
        f"Recorded before: {sum(plan.known for plan in plans):,}. Not matched: {len(unmatched):,}."
    )
    currency = books.mirror.description.currency
    if new:
        rows = [
            (
                str(one.match.transfer.day),
                one.match.member or "",
                one.match.reason + ", returned" * one.match.transfer.is_return,
                _amount(one.match.transfer.amount_cents),
                _amount(max(one.owed_cents, 0)),
                _amount(max(-one.owed_cents, 0)),
            )
            for one in new
        ]
        print_table(("booked", "member", "matched by", currency, "still due", "credit"), rows, 3)
    if unmatched:
        print("\nNot matched, and not recorded:")
        for match in unmatched:
            text = " ".join(" ".join(match.transfer.texts).split())[:_TEXT_LENGTH]
            amount = _amount(match.transfer.amount_cents)
            print(f"{match.transfer.day} {amount:>10}  {text!r}: {match.reason}")
        print(
            "If one is a member's: commonwatt payment record ID AMOUNT --date DATE --reference TEXT"
        )


def print_transfers(books: Books, account: str | None, as_json: bool) -> None:
    names, description = _names(books, account), books.mirror.description
    own = [paid for paid in books.mirror.payments if paid.account in names]
    records = [
        {
            "date": books.day(paid.booked_at or paid.time),
            "account": names[paid.account],
            "kind": movement(paid, description).kind,
            "recorded": books.day(paid.time),
            "by": "import" if Imported.of(paid.reference) else "hand",
            "amount_nano": paid.amount_nano,
        }
        for paid in sorted(own, key=lambda paid: paid.booked_at or paid.time)
    ]
    _print_list(books, "payments", records, as_json)


def print_invoices(books: Books, account: str | None, as_json: bool) -> None:
    """As the ledger has them, so that anyone can look up the hash on an invoice."""
    names = _names(books, account)
    records = [
        {
            "date": books.day(one.time),
            "account": names[one.account],
            "month": month_of(one),
            "hash": f"0x{one.hash.hex()}",
            "vat_nano": one.vat_nano,
            "fee_nano": one.fee_nano,
        }
        for one in books.mirror.invoices
        if one.account in names
    ]
    _print_list(books, "invoices", records, as_json)


def print_balances(books: Books, as_json: bool) -> None:
    standings, due = payments.standings(books), _dues(books)
    if as_json:
        nothing = Due(0, 0, None)
        records = [asdict(one) | asdict(due.get(one.account, nothing)) for one in standings]
        _print_json(books, "accounts", records)
        return
    owed = owed_by_account(books, standings)
    headings = ["account", f"balance {books.mirror.description.currency}"]
    headings.append(f"{books.period_word}s with gaps")
    headings += ("deposit", "withdrawable") if books.mirror.token else ()
    headings += ("invoiced and due", "overdue", "since") if due else ()
    rows = []
    for one in standings:
        row = [one.account, _amount(-owed[one.account]), f"{one.periods_with_gaps:,}"]
        if books.mirror.token:
            row += map(wording.money, (one.deposit_nano, one.withdrawable_nano))
        if own := due.get(one.account):
            row.append(_amount(own.due_cents))
            row += (_amount(own.overdue_cents), str(own.overdue_since)) if own.overdue_since else ()
        rows.append(row)
    print_table(headings, rows)


def _dues(books: Books) -> dict[str, Due]:
    """A neighbour has the books, but not the invoices."""
    try:
        return dues(books, issued_invoices(books).own)
    except InputError as error:
        _log.warning("%s. Without it, what is overdue is not known", error)
        return {}


def _names(books: Books, only: str | None) -> dict[int, str]:
    if only is not None:
        return {payments.account_number(books, only): only}
    own = {number: name for name, number in payments.OWN_ACCOUNTS.items()}
    return dict(enumerate(books.member_ids)) | own


def _amount(amount_cents: int) -> str:
    return wording.decimal(amount_cents, 2)


def _print_list(books: Books, name: str, records: Sequence[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        _print_json(books, name, records)
    elif not records:
        print(f"No {name} are recorded.")
    else:
        currency, texts = (
            books.mirror.description.currency,
            sum("_nano" not in k for k in records[0]),
        )
        rows = [
            [
                wording.money(cell) if "_nano" in key else str(cell or "")
                for key, cell in one.items()
            ]
            for one in records
        ]
        print_table([key.replace("_nano", f" {currency}") for key in records[0]], rows, texts)


def _print_json(books: Books, name: str, records: Sequence[object]) -> None:
    listed = {"format": 1, "currency": books.mirror.description.currency, name: records}
    print(json.dumps(listed, indent=2, default=str))
