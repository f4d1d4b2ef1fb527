"""A month's statements as invoices: numbered, dated and payable."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from stdnum.ch import esr
from stdnum.iso7064 import mod_97_10

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.inputs.estimates import Estimates
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.invoice import is_qr_iban
from commonwatt.ledger.state.marks import Imported
from commonwatt.reports.statements.account import invoiced_account, movement
from commonwatt.reports.statements.content import Invoice, Mandate, Movement, Statement
from commonwatt.reports.statements.month import Month
from commonwatt.reports.statements.statement import Draft, party

# Weekends and holidays put a booking off by less than this.
_BOOKED_WITHIN = timedelta(days=5)


def draw_up_invoices(
    ledger: AuditedLedger,
    month: Month,
    settings: Settings,
    issued: Sequence[Statement],
    today: date,
    audit_command: str,
    estimates: Estimates | None = None,
) -> list[Statement]:
    """`issued` are all invoices so far. Those of these contracts must be on the ledger."""
    stated, mirror = settings.invoice, ledger.mirror
    assert stated is not None
    draft = Draft(ledger, month, estimates, settings)
    dealings = draft.dealings(draft.stated_rates)
    earlier, in_any_books = defaultdict(list), defaultdict(list)
    for one in issued:
        in_any_books[one.label.id].append(one)
        if one.heading.address == ledger.address:
            earlier[one.member].append(one)
    accounts = [invoiced_account(one, month, earlier[n]) for n, one in enumerate(dealings)]
    imported = (paid for paid in mirror.payments if Imported.of(paid.reference))
    known_until = max((movement(paid, mirror.description).day for paid in imported), default=None)

    invoices: list[Statement] = []
    for one in draft.statements(dealings, accounts, True).members:
        due_cents = one.account.due_cents
        if not (due_cents or has_supplies(one)):
            continue
        serial, entry = len(issued) + len(invoices) + 1, draft.entries[one.member]
        number = f"{month.first_day.year}-{serial:04}"
        mandate = None
        if entry.mandate and entry.mandate_date and stated.creditor_id:
            mandate = Mandate(entry.mandate, entry.mandate_date, stated.creditor_id)
        pending = _pending_cents(in_any_books[one.label.id], one.account.movements, known_until)
        under_way = min(max(pending, min(due_cents, 0)), max(due_cents, 0))
        can_pay_out = entry.iban and entry.name and pays_by_file(settings.currency, stated.iban)
        is_ordered = mandate if due_cents > 0 else can_pay_out
        invoice = Invoice(
            serial=serial,
            number=number,
            reference=_reference(number.replace("-", ""), stated.iban),
            issued_on=today,
            due_on=today + timedelta(days=stated.due_days),
            issuer=party(stated.issuer, stated, None),
            mandate=mandate,
            ordered_cents=due_cents - under_way if is_ordered else 0,
            under_way_cents=under_way,
            audit_command=audit_command,
            salt=secrets.token_hex(16),
        )
        invoices.append(replace(one, invoice=invoice))
    return invoices


def has_supplies(statement: Statement) -> bool:
    """If not, it only shows a former member its balance."""
    return bool(statement.charges.days[0] or statement.account.corrections)


def pays_by_file(currency: str, iban: str) -> bool:
    """Nothing can be paid from a QR-IBAN."""
    return currency in ("EUR", "CHF") and not is_qr_iban(iban)


def _reference(digits: str, iban: str) -> str:
    """By ISO 11649, or the Swiss QR reference that a QR-IBAN demands."""
    if is_qr_iban(iban):
        return f"{digits:0>26}{esr.calc_check_digit(digits)}"
    return f"RF{mod_97_10.calc_check_digits(f'{digits}RF')}{digits}"


def _pending_cents(
    earlier: Sequence[Statement], since: Sequence[Movement], known_until: date | None
) -> int:
    """What the bank was told to move for a member, and no bank statement has shown or ruled out.

    To order it again would debit or pay it twice.
    """
    pending: list[Invoice] = []
    steps = [*((one.account.movements, one.issued) for one in earlier), (since, None)]
    for movements, invoice in steps:
        for moved in movements:
            if done := [one for one in pending if one.ordered_cents == -moved.amount_cents]:
                pending.remove(done[0])
        if invoice and invoice.ordered_cents:
            pending.append(invoice)
    return sum(
        one.ordered_cents
        for one in pending
        if known_until is None or known_until <= one.due_on + _BOOKED_WITHIN
    )
