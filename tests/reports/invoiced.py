"""Invoices from a paper ledger, and what a reader or a bank sees in their files."""

import tomllib
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from xml.etree import ElementTree

import pypdfium2
import zxingcpp

from commonwatt.admin.invoice_file import with_hash
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.state.records import Invoiced
from commonwatt.model.month import Month
from commonwatt.reports.statements.invoices import Issue, as_invoices
from commonwatt.reports.statements.statement import draw_up_uninvoiced
from commonwatt.reports.wording import CENT_NANO
from tests.reports.paper_ledger import PaperLedger

IBANS = {
    "ana": "AT483200000012345864",
    "ben": "DE89370400440532013000",
    "cal": "IT60X0542811101000000123456",
    "dora": "FR1420041010050500013M02606",
}
INVOICE = """
[invoice]
issuer = "Energiegemeinschaft Lindenweg"
street = "Lindenweg 1"
postcode = "3100"
town = "St. Pölten"
country = "AT"
iban = "AT61 1904 3002 3457 3201"
creditor_id = "AT88ZZZ00000000001"
vat_id = "ATU13585627"
monthly_fee = 1.50
vat = 20
"""
SWISS = {"country": "CH", "iban": "CH9300762011623852957", "vat": "8.1", "creditor_id": None}
COMMAND = f"commonwatt audit books.sqlite --expect 0x{'5e' * 32}"


def mandate(member):
    return {"name": member, "iban": IBANS[member], "mandate": member, "mandate_date": "2024-01-01"}


def settings_of(invoice=None, currency="EUR", **members):
    return Settings.model_validate(
        {
            "name": "Via Marengo",
            "timezone": "Europe/Vienna",
            "currency": currency,
            "tariff": {"import": 0.162, "export": 0.05},
            "invoice": tomllib.loads(INVOICE)["invoice"] | (invoice or {}),
            "members": [{"id": name, **entry} for name, entry in members.items()],
        }
    )


class Invoicer:
    """Issues each month on the third day after it."""

    def __init__(self, ledger=None):
        self.ledger, self.issued = ledger or PaperLedger(), []

    def issue(self, month, settings, bank_known_until=None):
        self.ledger.settle_through(month)
        when = Month.parse(month)
        drawn = draw_up_uninvoiced(self.ledger.audited(), when, self.issued, None, settings)
        heading = replace(drawn.heading, currency=settings.currency)
        statements = [replace(one, heading=heading) for one in drawn.members]
        day = when.plus(1).first_day + timedelta(days=2)
        issue = Issue(day, len(self.issued) + 1, self.issued, bank_known_until, COMMAND)
        invoices = list(map(with_hash, as_invoices(statements, settings, issue)))
        self.issued += invoices
        for one in invoices:
            self.ledger.mirror.apply(
                Invoiced(
                    time=self.ledger.now,
                    account=one.member,
                    vat_nano=one.vat_cents * CENT_NANO,
                    fee_nano=one.fee_cents * CENT_NANO,
                    hash=bytes.fromhex(one.issued.hash[2:]),
                )
            )
        return invoices


def pdf_text(content):
    pages = pypdfium2.PdfDocument(content)
    return " ".join(" ".join(page.get_textpage().get_text_bounded() for page in pages).split())


def scanned(content):
    """The lines of each QR code on the sheets, printed at 150 dpi."""
    images = (page.render(scale=150 / 72).to_pil() for page in pypdfium2.PdfDocument(content))
    codes = (code for image in images for code in zxingcpp.read_barcodes(image))
    return [code.bytes.decode().splitlines() for code in codes]


def orders(content):
    """A SEPA file's batch id, and the reference, the IBAN and the amount of each order."""
    root = ElementTree.fromstring(content)
    lines = (*root.iterfind(".//{*}DrctDbtTxInf"), *root.iterfind(".//{*}CdtTrfTxInf"))
    return root.findtext(".//{*}PmtInfId"), [
        (
            line.findtext(".//{*}EndToEndId"),
            line.findtext(".//{*}IBAN"),
            Decimal(line.findtext(".//{*}InstdAmt")),
        )
        for line in lines
    ]
