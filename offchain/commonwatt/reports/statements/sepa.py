"""The files in which the bank is told to collect debits (pain.008) and pay credits (pain.001)."""

from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import SubElement

from sepaxml import SepaDD, SepaTransfer

from commonwatt.reports.statements.content import Statement

DEBITS, CREDITS = "debits.xml", "credits.xml"


def bank_files(invoices: Sequence[Statement]) -> Iterator[tuple[str, bytes]]:
    """For one month's invoices. Each file is checked against its schema."""
    for name, batch in batches(invoices).items():
        yield name, _file(batch)


def batches(invoices: Sequence[Statement]) -> dict[str, list[Statement]]:
    debits = [one for one in invoices if one.issued.ordered_cents > 0]
    credits = [one for one in invoices if one.issued.ordered_cents < 0]
    return {name: batch for name, batch in ((DEBITS, debits), (CREDITS, credits)) if batch}


def batch_id(batch: Sequence[Statement]) -> str:
    """Always the same for a file, so that a bank refuses it a second time."""
    first = batch[0].issued
    return f"{'DEBITS' if first.ordered_cents > 0 else 'CREDITS'}-{first.number}-{first.salt[:6]}"


def _file(batch: Sequence[Statement]) -> bytes:
    first, currency = batch[0].issued, batch[0].heading.currency
    own = {
        "name": first.issuer.name,
        "IBAN": first.issuer.iban,
        "currency": currency,
        "batch": True,
    }
    if first.ordered_cents > 0 and first.mandate:
        debitor = own | {"creditor_id": first.mandate.creditor_id, "instrument": "CORE"}
        file = SepaDD(debitor, "pain.008.001.08", clean=False)
    else:
        file = SepaTransfer(own | {"domestic": currency != "EUR"}, "pain.001.001.09", clean=False)
    for statement in batch:
        file.add_payment(_payment(statement))

    # sepaxml draws ids at random and reads the clock, and takes no arguments for either.
    finalise = file._finalize_batch

    def finalise_with_our_ids() -> None:
        finalise()
        for path in (".//MsgId", ".//PmtInfId"):
            file._xml.find(path).text = batch_id(batch)
        file._xml.find(".//CreDtTm").text = f"{first.issued_on}T00:00:00"
        for bank in file._xml.iter("FinInstnId"):
            if not len(bank):
                SubElement(SubElement(bank, "Othr"), "Id").text = "NOTPROVIDED"

    file._finalize_batch = finalise_with_our_ids
    return bytes(file.export(validate=True, pretty_print=True))


def _payment(statement: Statement) -> dict[str, Any]:
    invoice, member = statement.issued, statement.recipient
    payment: dict[str, Any] = {
        "name": member.name,
        "IBAN": member.iban,
        "amount": abs(invoice.ordered_cents),
        "endtoend_id": invoice.reference,
        "description": f"{invoice.reference} {invoice.issuer.name} {statement.heading.month}",
    }
    if member.town:
        payment["address"] = {
            "street_name": member.street,
            "postcode": member.postcode,
            "town": member.town,
            "country": member.country,
        }
    if invoice.ordered_cents < 0 or invoice.mandate is None:
        return payment | {"execution_date": invoice.issued_on}
    # Since 2016 a first debit may be marked as recurrent too, which keeps all in one batch.
    return payment | {
        "type": "RCUR",
        "collection_date": invoice.due_on,
        "mandate_id": invoice.mandate.reference,
        "mandate_date": invoice.mandate.signed_on,
    }
