"""Issuing a month's invoices: they are drawn, then stored, then posted, then put in their folder.

Storing them is the one step that uses up numbers. A command that stops before it has changed
nothing, and one that stops after it is finished by the next.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from commonwatt.admin import invoice_file
from commonwatt.admin.books import Books
from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.inputs.estimates import Estimates, estimates_path
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.invoice import in_month
from commonwatt.inputs.settings.market import MemberSettings
from commonwatt.inputs.staging import staged
from commonwatt.inputs.tables.words import listed
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.relay import Invoice
from commonwatt.model.errors import InputError
from commonwatt.reports import wording
from commonwatt.reports.statements import sepa
from commonwatt.reports.statements.content import Statement
from commonwatt.reports.statements.folder import summary_lines, write_month
from commonwatt.reports.statements.invoices import draw_up_invoices, pays_by_file
from commonwatt.reports.statements.month import Month
from commonwatt.reports.statements.statement import draw_up
from commonwatt.reports.statements.vat import VatRates

_BANK_FILES = (sepa.DEBITS, sepa.CREDITS)

_log = logging.getLogger(__name__)


def check_month(books: Books, key: Key | None, settings: Settings, month: Month, out: Path) -> None:
    """Before anything is posted: refuse what would stop the invoices, and warn of gaps in them."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file: name a folder to write to")
    own = _own(books, invoice_file.issued_invoices(books))
    if any(one.heading.month == month for one in own):
        return
    _require_order(month, own)
    if _obstacle(books, settings, month):
        return
    _require_issuable(books, key, settings)
    for warning in _warnings(books, settings, month, own):
        _log.warning("%s", warning)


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
    _post_unposted(books, key, issued)
    own = _own(books, issued)
    if again := [one for one in own if one.heading.month == month]:
        with staged(out, _BANK_FILES) as folder:
            write_month(folder, again, audit_command)
        note = "These were issued before, and are unchanged. Any correction is on the next ones."
        lines = [*summary_lines(again)][:3]
        if not ledger.verdict.clean:
            lines.append(f"The audit failed: {ledger.verdict.findings[0]}")
        return [*lines, note, *_bank_lines(again, out, is_new=False), f"Invoices: {out.absolute()}"]

    _require_order(month, own)
    ledger = _with_entries(ledger, books)
    estimates = Estimates.read(estimates_path(books.file))
    obstacle = _obstacle(books, settings, month) if ledger.verdict.clean else "the audit failed"
    if obstacle:
        statements = draw_up(ledger, month, VatRates(), True, estimates, settings).members
        with staged(out) as folder:
            write_month(folder, statements, audit_command)
        missing = f"These are statements, with no number or payment details, because {obstacle}."
        return [*summary_lines(statements), missing, f"Statements: {out.absolute()}"]

    _require_issuable(books, key, settings)
    today = books.day(books.now)
    drawn = draw_up_invoices(ledger, month, settings, issued, today, audit_command, estimates)
    invoices = list(map(invoice_file.with_hash, drawn))
    with staged(out, _BANK_FILES) as folder:
        write_month(folder, invoices, audit_command)
        invoice_file.add_invoices(invoice_file.path_beside(books.file), invoices)
        _post_unposted(books, key, invoices)
    bank_lines = _bank_lines(invoices, out, is_new=True)
    return [*summary_lines(invoices), *bank_lines, f"Invoices: {out.absolute()}"]


def _own(books: Books, issued: Sequence[Statement]) -> list[Statement]:
    return [one for one in issued if one.heading.address == books.deployment.address]


def _post_unposted(books: Books, key: Key, issued: Sequence[Statement]) -> None:
    """Put the VAT and fees of stored invoices on the ledger, unless they are there."""
    posted = {f"0x{one.hash.hex()}" for one in books.mirror.invoices}
    if missing := [one for one in _own(books, issued) if one.issued.hash not in posted]:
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


def _obstacle(books: Books, settings: Settings, month: Month) -> str | None:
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
    if books.now < month.plus(1).start(books.zone):
        return f"{month.name} is not over"
    return None


def _require_issuable(books: Books, key: Key | None, settings: Settings) -> None:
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
    if key is not None:
        books.require_role(key, "treasurer", "issue invoices")


def _warnings(
    books: Books, settings: Settings, month: Month, own: Sequence[Statement]
) -> Iterator[str]:
    assert settings.invoice is not None
    stated = {entry.id: entry for entry in settings.members}
    start, stop = (when.start(books.zone) for when in (month, month.plus(1)))
    entries = [
        stated.get(name) or MemberSettings(id=name)
        for name, member in zip(books.member_ids, books.mirror.members, strict=True)
        if books.terms.slot_start(member.meter.first_slot) < stop
        and books.terms.slot_start(member.meter.stop_slot) > start
    ]
    if lacking := [one.id for one in entries if not all((one.name, one.street, one.town))]:
        yield (
            f"a full invoice has its recipient's name, street and town, and {listed(lacking)} "
            "would lack some: add them first, since an issued invoice never changes"
        )
    if in_month(settings.invoice.vat, month.first_day) and not settings.invoice.vat_id:
        yield "invoice.vat_id: an invoice with VAT should state the community's VAT number"
    sellers = [one for one in entries if in_month(one.vat_on_sales, month.first_day)]
    if lacking := [one.id for one in sellers if not one.vat_id]:
        yield f"vat_id: a credit note with VAT should state that of {listed(lacking)}"
    first = own[-1].heading.month.plus(1) if own else Month.at(books.terms.genesis, books.zone)
    if first < month:
        yield (
            f"nothing from {first.name} on is invoiced yet, so these invoices charge all of it, "
            f"with VAT and monthly fees: to invoice each month apart, start with --month {first}"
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
    unpaid = [
        one.label.id
        for one in invoices
        if one.account.due_cents < min(one.issued.under_way_cents, 0)
        and not one.issued.ordered_cents
    ]
    if unpaid:
        has_file = pays_by_file(currency, first.issuer.iban or "")
        reason = (
            "they lack a name or an IBAN" if has_file else "this account takes no transfer file"
        )
        yield f"Pay the credits of {listed(unpaid)} by hand, or let them stand: {reason}."
