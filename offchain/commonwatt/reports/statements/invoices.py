"""A month's statements as invoices: numbered, dated and payable. Nothing here reads a ledger."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from stdnum.ch import esr
from stdnum.iso7064 import mod_97_10

from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.invoice import is_qr_iban
from commonwatt.reports.statements.content import Invoice, Mandate, Movement, Party, Statement

# Weekends and holidays put a booking off by less than this.
_BOOKED_WITHIN = timedelta(days=5)


@dataclass(frozen=True)
class Issue:
    """What one run of invoices starts from."""

    day: date
    first_serial: int
    earlier: Sequence[Statement]
    """The community's invoices so far, in these books and in former ones."""
    bank_known_until: date | None
    """The last day on any bank statement that was imported."""
    audit_command: str


def as_invoices(
    statements: Sequence[Statement], settings: Settings, issue: Issue
) -> list[Statement]:
    """A former member whose account is settled gets none."""
    stated, entries = settings.invoice, {entry.id: entry for entry in settings.members}
    assert stated is not None
    earlier = defaultdict(list)
    for one in issue.earlier:
        earlier[one.label.id].append(one)
    invoices = []
    wanted = (one for one in statements if one.account.due_cents or one.has_supplies)
    for serial, one in enumerate(wanted, issue.first_serial):
        due_cents, entry = one.account.due_cents, entries.get(one.label.id)
        number = f"{one.heading.month.first_day.year}-{serial:04}"
        mandate = None
        if entry and entry.mandate and entry.mandate_date and stated.creditor_id:
            mandate = Mandate(entry.mandate, entry.mandate_date, stated.creditor_id)
        # To order again what the bank may still do would debit or pay it twice.
        pending_cents = sum(
            order.ordered_cents
            for order in unseen_orders(earlier[one.label.id], one.account.movements)
            if not has_lapsed(order, issue.bank_known_until)
        )
        under_way_cents = min(max(pending_cents, min(due_cents, 0)), max(due_cents, 0))
        is_payee = entry and entry.iban and entry.name
        is_ordered = (
            mandate if due_cents > 0 else is_payee and pays_by_file(settings.currency, stated.iban)
        )
        invoice = Invoice(
            serial=serial,
            number=number,
            reference=_reference(number.replace("-", ""), stated.iban),
            issued_on=issue.day,
            due_on=issue.day + timedelta(days=stated.due_days),
            issuer=Party.stated(stated.issuer, stated),
            mandate=mandate,
            ordered_cents=due_cents - under_way_cents if is_ordered else 0,
            under_way_cents=under_way_cents,
            audit_command=issue.audit_command,
            salt=secrets.token_hex(16),
        )
        invoices.append(replace(one, invoice=invoice))
    return invoices


def unseen_orders(earlier: Sequence[Statement], since: Sequence[Movement]) -> list[Invoice]:
    """One member's invoices whose debit or credit was given to the bank, and is not recorded."""
    unseen: list[Invoice] = []
    steps = [*((one.account.movements, one.issued) for one in earlier), (since, None)]
    for movements, invoice in steps:
        for moved in movements:
            if done := [one for one in unseen if one.ordered_cents == -moved.amount_cents]:
                unseen.remove(done[0])
        if invoice and invoice.ordered_cents:
            if not invoice.under_way_cents:
                # It orders the whole amount due, and so replaces earlier orders of its kind.
                unseen = [one for one in unseen if one.ordered_cents * invoice.ordered_cents < 0]
            unseen.append(invoice)
    return unseen


def has_lapsed(order: Invoice, bank_known_until: date | None) -> bool:
    """Whether a bank statement would have shown it by now."""
    return bank_known_until is not None and bank_known_until > order.due_on + _BOOKED_WITHIN


def pays_by_file(currency: str, iban: str) -> bool:
    """Nothing can be paid from a QR-IBAN."""
    return currency in ("EUR", "CHF") and not is_qr_iban(iban)


def _reference(digits: str, iban: str) -> str:
    """By ISO 11649, or the Swiss QR reference that a QR-IBAN demands."""
    if is_qr_iban(iban):
        return f"{digits:0>26}{esr.calc_check_digit(digits)}"
    return f"RF{mod_97_10.calc_check_digits(f'{digits}RF')}{digits}"
