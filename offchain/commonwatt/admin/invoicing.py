"""Issuing a month's invoices: they are drawn, then stored, then posted, then put in their folder.

Storing them is the one step that uses up numbers. A command that stops before it has changed
nothing, and one that stops after it is finished by the next.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from commonwatt.admin import invoice_doubts, invoice_file
from commonwatt.admin.books import Books
from commonwatt.admin.payments import bank_known_until
from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.inputs.estimates import Estimates, estimates_path
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.staging import staged
from commonwatt.inputs.tables.words import listed
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.relay import Invoice
from commonwatt.model.errors import InputError
from commonwatt.model.month import Month
from commonwatt.reports import wording
from commonwatt.reports.statements import sepa
from commonwatt.reports.statements.content import Statement
from commonwatt.reports.statements.folder import summary_lines, total_lines, write_month
from commonwatt.reports.statements.invoices import Issue, as_invoices, pays_by_file
from commonwatt.reports.statements.statement import draw_up, draw_up_uninvoiced
from commonwatt.reports.statements.vat import VatRates

_BANK_FILES = (sepa.DEBITS, sepa.CREDITS)

_log = logging.getLogger(__name__)


def check_month(books: Books, settings: Settings, month: Month, out: Path) -> None:
    """Before anything is posted: refuse what would stop the invoices, and warn of gaps in them."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file: name a folder to write to")
    issued = invoice_file.issued_invoices(books)
    if any(one.heading.month == month for one in issued.own):
        return
    _require_order(month, issued.own)
    if _obstacle(books, settings):
        return
    _require_issuable(books, settings)
    for doubt in invoice_doubts.doubts(books, settings, month, issued):
        _log.warning("%s", doubt)


def is_overtaken(books: Books, month: Month) -> bool:
    """Whether it has no invoices, and a later month has."""
    invoiced = {one.heading.month for one in invoice_file.issued_invoices(books).own}
    return month not in invoiced and any(one > month for one in invoiced)


def issue_month(
    books: Books,
    key: Key,
    settings: Settings,
    ledger: AuditedLedger,
    month: Month,
    out: Path,
    audit_command: str,
) -> list[str]:
    """Issue and write the month's invoices, or write again those that it has. Returns a summary."""
    books.refresh()
    issued = invoice_file.issued_invoices(books)
    _post_unposted(books, key, issued.own)
    if again := [one for one in issued.own if one.heading.month == month]:
        with staged(out, _BANK_FILES) as folder:
            write_month(folder, again, audit_command)
        return [
            *total_lines(again),
            "These were issued before, and are unchanged. Any correction is on the next ones.",
            *(f"The audit failed: {finding}" for finding in ledger.verdict.findings[:1]),
            *_bank_lines(again, out, is_new=False),
            f"Invoices: {out.absolute()}",
        ]

    _require_order(month, issued.own)
    ledger = _with_entries(ledger, books)
    estimates = Estimates.read(estimates_path(books.file))
    obstacle = _obstacle(books, settings) if ledger.verdict.clean else "the audit failed"
    if obstacle:
        statements = draw_up(ledger, month, VatRates(), True, estimates, settings).members
        with staged(out) as folder:
            write_month(folder, statements, audit_command)
        missing = f"These are statements, with no number or payment details, because {obstacle}."
        return [*summary_lines(statements), missing, f"Statements: {out.absolute()}"]

    _require_issuable(books, settings)
    books.require_role(key, "treasurer", "issue invoices")
    statements = draw_up_uninvoiced(ledger, month, issued.own, estimates, settings).members
    today, known_until = books.day(books.now), bank_known_until(books)
    issue = Issue(today, issued.count + 1, issued.with_former, known_until, audit_command)
    invoices = list(map(invoice_file.with_hash, as_invoices(statements, settings, issue)))
    with staged(out, _BANK_FILES) as folder:
        write_month(folder, invoices, audit_command)
        invoice_file.add_invoices(invoice_file.path_beside(books.file), invoices)
        _post_unposted(books, key, invoices)
    bank_lines = _bank_lines(invoices, out, is_new=True)
    return [*summary_lines(invoices), *bank_lines, f"Invoices: {out.absolute()}"]


def _post_unposted(books: Books, key: Key, invoices: Sequence[Statement]) -> None:
    """Put the VAT and fees of stored invoices on the ledger, unless they are there."""
    posted = {f"0x{one.hash.hex()}" for one in books.mirror.invoices}
    if missing := [one for one in invoices if one.issued.hash not in posted]:
        books.require_role(key, "treasurer", "post invoices")
        books.relay(key).post_invoices(
            [
                Invoice(
                    one.member,
                    one.vat_cents * wording.CENT_NANO,
                    one.fee_cents * wording.CENT_NANO,
                    bytes.fromhex(one.issued.hash[2:]),
                )
                for one in missing
            ]
        )
        books.refresh()


def _with_entries(ledger: AuditedLedger, books: Books) -> AuditedLedger:
    """With the invoices that were posted after the audit, to finish an earlier command."""
    late = books.mirror.invoices[len(ledger.mirror.invoices) :]
    credits_nano = list(ledger.closing.balances.member_nano)
    for one in late:
        ledger.mirror.apply(one)
        credits_nano[one.account] += one.amount_nano
    balances = ledger.closing.balances.model_copy(update={"member_nano": credits_nano})
    return replace(ledger, closing=ledger.closing.model_copy(update={"balances": balances}))


def _require_order(month: Month, own: Sequence[Statement]) -> None:
    if later := [one.heading.month for one in own if one.heading.month > month]:
        raise InputError(
            f"--month {month}: the invoices for {later[0].name} have charged this month too: "
            "`commonwatt statement` shows it alone"
        )


def _obstacle(books: Books, settings: Settings) -> str | None:
    """Why the month gets only statements."""
    if books.terms.version == 1:
        return "contracts of version 1 cannot record invoices: move on with `commonwatt retire`"
    if books.mirror.token:
        return "this community pays in a token, which collects the bills by itself"
    if settings.invoice is None:
        return (
            "the settings have no [invoice] table: for invoices, add one with issuer, street, "
            "postcode, town, country and iban, and run this again"
        )
    return None


def _require_issuable(books: Books, settings: Settings) -> None:
    if settings.currency != (currency := books.mirror.description.currency):
        raise InputError(
            f"currency: it is {settings.currency}, but the books are in {currency}: change it back"
        )
    for entry in settings.members:
        if entry.mandate and entry.mandate_date and entry.mandate_date > books.day(books.now):
            raise InputError(
                f"members: the mandate_date of {entry.id!r}, {entry.mandate_date}, has not come "
                "yet: give the day on which the mandate was signed"
            )


def _bank_lines(invoices: Sequence[Statement], out: Path, is_new: bool) -> Iterator[str]:
    first, currency = invoices[0].issued, invoices[0].heading.currency
    for name, batch in sepa.batches(invoices).items():
        amount = wording.decimal(abs(sum(one.issued.ordered_cents for one in batch)), 2)
        when = f" before {wording.day(first.due_on)}" if name == sepa.DEBITS else ""
        yield (
            f"Give {out / name} to the bank{when}{'' if is_new else ', unless it has it'}: "
            f"{amount} {currency}, {wording.count(len(batch), 'member')}."
        )
    if waiting := [one.label.id for one in invoices if one.issued.under_way_cents]:
        yield (
            f"Earlier debits or credits of {listed(waiting)} are in no bank statement yet, and "
            "are not ordered again: run `commonwatt payment import`."
        )
    if unpaid := [
        one.label.id for one in invoices if one.asked_cents < 0 and not one.issued.ordered_cents
    ]:
        has_file = pays_by_file(currency, first.issuer.iban or "")
        reason = (
            "they lack a name or an IBAN" if has_file else "this account takes no transfer file"
        )
        yield f"Pay the credits of {listed(unpaid)} by hand, or let them stand: {reason}."
