"""What the treasurer should know before a month's invoices are issued, since they never change."""

from collections.abc import Iterator, Sequence

from commonwatt.admin.books import Books
from commonwatt.admin.dues import movements_since
from commonwatt.admin.invoice_file import Issued, path_beside
from commonwatt.admin.payments import bank_known_until
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.invoice import InvoiceSettings, in_month
from commonwatt.inputs.settings.market import MemberSettings
from commonwatt.inputs.tables.words import listed
from commonwatt.model.month import Month
from commonwatt.reports import wording
from commonwatt.reports.statements.account import as_invoiced
from commonwatt.reports.statements.content import Statement, by_member
from commonwatt.reports.statements.invoices import has_lapsed, unseen_orders
from commonwatt.reports.statements.pdf import can_print
from commonwatt.reports.statements.vat import Rates


def doubts(books: Books, settings: Settings, month: Month, issued: Issued) -> Iterator[str]:
    assert settings.invoice is not None
    entries = settings.entries_of(books.member_ids)
    start, stop = (when.start(books.zone) for when in (month, month.plus(1)))
    present = [
        entry
        for entry, member in zip(entries, books.mirror.members, strict=True)
        if books.terms.slot_start(member.meter.first_slot) < stop
        and books.terms.slot_start(member.meter.stop_slot) > start
    ]
    yield from _lacking(settings.invoice, present, month)
    yield from _earlier_months(books, settings.invoice, entries, month, issued.own)
    yield from _unrecorded(books, issued.own)
    if issued.count and not issued.with_former:
        yield (
            f"{path_beside(books.file)}: it holds {wording.count(issued.count, 'invoice')} of "
            "other books, and the numbers go on from there: if those were a trial, delete it first"
        )


def _lacking(
    invoice: InvoiceSettings, entries: Sequence[MemberSettings], month: Month
) -> Iterator[str]:
    if ids := [one.id for one in entries if not all((one.name, one.street, one.town))]:
        yield (
            f"a full invoice has its recipient's name, street and town, and {listed(ids)} "
            "would lack some: add them first, since an issued invoice never changes"
        )
    lines = [
        invoice.issuer,
        *(line for one in entries for line in (one.name, one.street, one.town)),
    ]
    if foreign := [line for line in lines if line and not can_print(line)]:
        yield f"a PDF has no letters for {listed(foreign)}: use Latin, Greek or Cyrillic ones"
    if in_month(invoice.vat, month.first_day) and not invoice.vat_id:
        yield "invoice.vat_id: an invoice with VAT should state the community's VAT number"
    if invoice.vat_id and not (invoice.vat_note or in_month(invoice.vat, month.first_day)):
        yield (
            f"invoice.vat: there is a vat_id but no rate for {month.name}, so the invoices claim "
            "the exemption for small enterprises: state the rate, or a vat_note"
        )
    if ids := [
        one.id for one in entries if in_month(one.vat_on_sales, month.first_day) and not one.vat_id
    ]:
        yield f"vat_id: a credit note with VAT should state that of {listed(ids)}"


def _earlier_months(
    books: Books,
    invoice: InvoiceSettings,
    entries: Sequence[MemberSettings],
    month: Month,
    own: Sequence[Statement],
) -> Iterator[str]:
    first = own[-1].heading.month.plus(1) if own else Month.at(books.terms.genesis, books.zone)
    if first < month:
        yield (
            f"nothing from {first.name} on is invoiced yet, so these invoices charge all of it, "
            f"with VAT and monthly fees: start with --month {first}, or if those were charged in "
            f"another way or not at all, state them from this month on, as in {{ {month} = 20 }}"
        )
    if restated := [
        when
        for member, invoices in by_member(own).items()
        if not invoices[-1].label.owners
        for when, (charges, _) in as_invoiced(invoices).items()
        if Rates.stated(invoice, entries[member], when, charges.rates) != charges.rates
    ]:
        yield (
            f"the settings state another VAT rate or monthly fee for {min(restated).name} than "
            "was invoiced, so these invoices correct that"
        )


def _unrecorded(books: Books, own: Sequence[Statement]) -> Iterator[str]:
    since, known_until = movements_since(books, own), bank_known_until(books)
    last = [one for one in own if one.heading == own[-1].heading]
    if any(one.account.due_cents for one in last) and not any(since.values()):
        yield (
            f"no payment is recorded since the invoices for {last[0].heading.month.name}, so "
            "these bring their amounts forward: run `commonwatt payment import` first"
        )
    if ids := [
        invoices[-1].label.id
        for member, invoices in by_member(own).items()
        if invoices[-1].issued in unseen_orders(invoices, since[member])
        and has_lapsed(invoices[-1].issued, known_until)
    ]:
        yield (
            f"the bank statements go past the last debits or credits of {listed(ids)} without "
            "them, so they are ordered again: if the bank has made them, record them first"
        )
