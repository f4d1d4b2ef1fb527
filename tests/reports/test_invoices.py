import csv
import html
import io
import random
import re
import string
from dataclasses import replace
from datetime import date
from decimal import Decimal
from importlib import resources
from pathlib import Path
from xml.etree import ElementTree

import pypdfium2
import pytest
import xmlschema
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po
from stdnum import iso11649
from stdnum.ch import esr

import commonwatt.reports.statements
from commonwatt.ledger.state.records import Paid
from commonwatt.model.totals import Estimated
from commonwatt.reports.statements import sepa
from commonwatt.reports.statements.account import owed_cents
from commonwatt.reports.statements.folder import render_page
from commonwatt.reports.statements.pdf import render_pdf
from commonwatt.reports.statements.sheet import sheet_of
from commonwatt.reports.statements.table import invoices_text
from commonwatt.reports.wording import CENT_NANO
from tests.reports.invoiced import (
    COMMAND,
    IBANS,
    SWISS,
    Invoicer,
    mandate,
    orders,
    pdf_text,
    scanned,
    settings_of,
)
from tests.reports.paper_ledger import PaperLedger
from tests.reports.reading import text_of

ANA, BEN, CAL = range(3)
JANUARY, FEBRUARY, MARCH = "2024-01", "2024-02", "2024-03"
PACKAGE = Path(commonwatt.reports.statements.__file__).parent
ADDRESS = {"name": "Ben Huber", "street": "Lindenweg 3", "postcode": "3100", "town": "Wien"}


def pdf(invoice):
    return render_pdf(sheet_of(invoice, ""))


def page(invoice):
    return render_page(sheet_of(invoice, ""))


def first(*arguments, **members):
    return Invoicer().issue(JANUARY, settings_of(*arguments, **members))


def test_an_invoice_has_what_the_directive_asks_for_on_paper_and_on_its_page():
    ben = first(ben=ADDRESS | {"meters": ["AT0020000000000000000000000000001"]})[BEN]
    net, vat = (f"{cents / 100:.2f}" for cents in (ben.net_cents, ben.vat_cents))
    assert ben.vat_cents == round(ben.net_cents / 5) > 0
    for text in (pdf_text(pdf(ben)), text_of(page(ben))):
        for words in (
            "Invoice 2024-0002",
            "3 February 2024",
            "1 to 31 January 2024",
            "Energiegemeinschaft Lindenweg",
            "3100 St. Pölten",
            "ATU13585627",
            "Lindenweg 3",
            "AT0020000000000000000000000000001",
            f"{ben.charges.from_grid.energy_wh / 1000:.3f} 0.1620",
            f"VAT of 20% on purchases of {net} {vat}",
            "by 17 February 2024",
            "You saved",
            "Your month, in kWh a day",
            ben.issued.hash,
            COMMAND,
        ):
            assert words in text
    (sheet,) = pypdfium2.PdfDocument(pdf(ben))
    assert [round(side) for side in sheet.get_size()] == [595, 842]
    assert sum(ben.daily_wh[0]) + sum(ben.daily_wh[1]) == (
        ben.charges.from_neighbours.energy_wh + ben.charges.from_grid.energy_wh
    )


def test_an_epc_code_read_from_the_pdf_has_the_iban_the_amount_and_the_reference():
    ben = first({"issuer": "Ενέργεια Łódź"})[BEN]
    (code,) = scanned(pdf(ben))
    assert code[:4] == ["BCD", "002", "1", "SCT"]
    assert code[5:7] == ["Ενέργεια Łódź", "AT611904300234573201"]
    assert Decimal(code[7].removeprefix("EUR")) * 100 == ben.account.due_cents
    assert iso11649.validate(code[9]) == ben.issued.reference


@pytest.mark.parametrize(
    ("iban", "kind", "scheme"),
    [("CH9300762011623852957", "SCOR", iso11649), ("CH4431999123000889012", "QRR", esr)],
)
@pytest.mark.parametrize("name", ["Ben Šťastný", "Борис"])
def test_a_swiss_bill_read_from_the_pdf_has_them_too(iban, kind, scheme, name):
    ben = first(SWISS | {"iban": iban}, "CHF", ben=ADDRESS | {"name": name})[BEN]
    (code,) = scanned(pdf(ben))
    assert code[:6] == ["SPC", "0200", "1", iban, "S", "Energiegemeinschaft Lindenweg"]
    assert (Decimal(code[18]) * 100, code[19]) == (ben.account.due_cents, "CHF")
    assert code[21] == ("" if name == "Борис" else name)
    assert code[27:29] == [kind, ben.issued.reference]
    assert scheme.is_valid(code[28])


@pytest.mark.parametrize(
    ("language", "country", "words"),
    [
        ("en", "AT", ("Invoice", "3 February 2024", "1,234.50")),
        ("de", "AT", ("Rechnung", "Jänner 2024", "1.234,50", "USt.")),
        ("de", "CH", ("Rechnung", "3. Februar 2024", "1'234.50", "MWST")),
        ("it", "IT", ("Fattura", "3 febbraio 2024", "1.234,50")),
        ("fr", "FR", ("Facture", "3 février 2024", "1 234,50")),
        ("es", "ES", ("Factura", "3 de febrero de 2024", "1.234,50")),
    ],
)
def test_each_member_has_its_own_language(language, country, words, capsys):
    invoices = first({"country": country, "monthly_fee": "1234.50"}, ben={"language": language})
    text = pdf_text(pdf(invoices[BEN])).replace("’", "'")
    assert [one for one in words if one not in text] == []
    assert f'lang="{language}"' in page(invoices[BEN])
    assert "Invoice 2024-0003" in page(invoices[CAL])
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("file", sorted(PACKAGE.glob("locales/*.po")), ids=lambda file: file.stem)
def test_a_catalogue_has_every_message_with_its_fields(file):
    def fields(texts):
        texts = [texts] if isinstance(texts, str) else texts
        return [{name for _, name, *_ in string.Formatter().parse(one)} - {None} for one in texts]

    wanted = {message for _, _, message, _, _ in extract_from_dir(PACKAGE)}
    messages = [one for one in read_po(io.BytesIO(file.read_bytes()), abort_invalid=True) if one.id]
    stated = {one.id for one in messages}
    assert stated < wanted if "_" in file.stem else stated == wanted
    for one in messages:
        assert one.string
        assert fields(one.string) == fields(one.id)


def test_names_stay_text_everywhere():
    name = '=Żofia <b>&amp; "Ἑλένη", Ђорђе {x} %s</para>'
    ben = first({"issuer": "<i>Sonne</i> & Co"}, ben=mandate("ben") | {"name": name})[BEN]
    assert name in pdf_text(pdf(ben))
    assert name in html.unescape(page(ben))
    assert "<b>&amp;" not in page(ben)
    ((_, content),) = sepa.bank_files([ben])
    assert ElementTree.fromstring(content).findtext(".//{*}Dbtr/{*}Nm") == name
    (row,) = csv.DictReader(io.StringIO(invoices_text([ben])))
    assert row["name"] == f"'{name}"


@pytest.mark.parametrize("currency", ["EUR", "CHF"])
def test_the_bank_files_are_valid_and_order_what_is_due(currency):
    longest = {"name": "N" * 70, "street": "S" * 70, "postcode": "1" * 16, "town": "T" * 35}
    members = {"ana": longest | {"iban": IBANS["ana"]}}
    if currency == "EUR":
        members |= {"ben": mandate("ben") | longest, "cal": mandate("cal")}
    invoicer = Invoicer()
    invoicer.ledger.pay(ANA, 100_000)
    stated = (SWISS if currency == "CHF" else {}) | {"issuer": "I" * 70}
    invoices = invoicer.issue(JANUARY, settings_of(stated, currency, **members))
    ordered = []
    for name, content in sepa.bank_files(invoices):
        schema = {"debits.xml": "pain.008.001.08", "credits.xml": "pain.001.001.09"}[name]
        xmlschema.validate(
            content.decode(), str(resources.files("sepaxml") / "schemas" / f"{schema}.xsd")
        )
        assert set(re.findall(r'Ccy="(\w+)"', content.decode())) == {currency}
        ordered += orders(content)[1]
    assert sorted(ordered) == sorted(
        (one.issued.reference, IBANS[one.label.id], Decimal(abs(one.account.due_cents)) / 100)
        for one in invoices
        if one.label.id in members
    )
    assert len(scanned(pdf(invoices[BEN]))) == (currency == "CHF")


def test_a_debit_is_not_ordered_again_until_the_bank_statements_rule_it_out():
    invoicer, settings = Invoicer(), settings_of(ben=mandate("ben"))
    january = invoicer.issue(JANUARY, settings)[BEN]
    february = invoicer.issue(FEBRUARY, settings, date(2024, 2, 20))[BEN]
    assert january.asked_cents + february.issued.ordered_cents == february.account.due_cents
    assert "already with the bank" in page(february)
    invoicer.ledger.pay(BEN, january.asked_cents)
    march = invoicer.issue(MARCH, settings, date(2024, 3, 30))[BEN]
    assert march.issued.ordered_cents == march.account.due_cents > march.total_cents + 1
    invoicer.ledger.pay(BEN, march.asked_cents)
    assert invoicer.issue("2024-04", settings)[BEN].issued.under_way_cents == 0


def test_a_producer_gets_a_credit_note_with_its_own_vat_or_the_reason_for_none():
    settings = settings_of({"vat": 0}, ana={"vat_on_sales": 13, "vat_id": "ATU1"})
    ana = Invoicer().issue(JANUARY, settings)[ANA]
    sold_cents = -ana.charges.to_neighbours.amount_cents - ana.charges.to_grid.amount_cents
    assert ana.vat_cents == -round(sold_cents * Decimal("0.13")) < 0
    text = pdf_text(pdf(ana))
    for words in ("Credit note", "Self-billing", "ATU1", "VAT of 13% on sales", "§ 6 Abs. 1 Z 27"):
        assert words in text
    assert "You charge no VAT" not in text
    assert "You charge no VAT" in page(first()[ANA])
    assert "Reverse charge" in page(first(ana={"vat_note": "Reverse charge"})[ANA])


@pytest.mark.parametrize(
    ("later", "corrected"), [(20, False), ({FEBRUARY: 20}, False), ({JANUARY: 20}, True)]
)
def test_only_a_rate_that_is_stated_for_an_invoiced_month_corrects_it(later, corrected):
    invoicer = Invoicer()
    january = invoicer.issue(JANUARY, settings_of({"vat": 0}))[BEN]
    february = invoicer.issue(FEBRUARY, settings_of({"vat": later}))[BEN]
    taxed_cents = february.net_cents + corrected * january.net_cents
    assert february.vat_cents == round(taxed_cents / 5)
    assert "We charge no VAT" not in pdf_text(pdf(february))
    assert not invoicer.issue(MARCH, settings_of({"vat": later}))[BEN].account.corrections


def test_estimates_are_said():
    ben = first()[BEN]
    ben = replace(ben, coverage=replace(ben.coverage, estimated=Estimated(48, 12_345, 0)))
    assert "estimates for 48 slots (2 days), with 12.345 kWh drawn" in pdf_text(pdf(ben))


@pytest.mark.parametrize("seed", range(3))
def test_whatever_happens_the_lines_add_up_to_the_ledgers_balance(seed):
    rng = random.Random(seed)
    tenures = {"ben": {"first_slot": "2024-02-11"}, "cal": {"stop_slot": "2024-03-21"}}
    invoicer = Invoicer(PaperLedger(tenures=tenures))
    ledger, totals = invoicer.ledger, [0, 0, 0]
    for month in range(1, 7):
        name = f"2024-{month:02}"
        settings = settings_of({"vat": rng.choice([0, "7.7", 20])}, ana={"vat_on_sales": 13})
        ledger.settle_through(name)
        ledger.settle(rng.randrange(ledger.last_period_of(name)), seed=month)
        for one in invoicer.issue(name, settings):
            assert abs(one.account.rounding_cents) <= 3
            sheet = sheet_of(one, "")
            for table in (table for section in sheet.sections for table in section.tables):
                *lines, total = (
                    Decimal(row[-1].replace("−", "-")) for row in (*table.rows, table.footer)
                )
                assert sum(lines) == total
            steps = one.reconciliation
            owed = -ledger.credit_nano(one.member) / CENT_NANO - steps.later_months_cents
            assert abs(owed - one.account.due_cents) <= 1
            totals[one.member] += one.fee_cents
            ledger.pay(one.member, rng.choice([0, 500, one.account.due_cents]))
    assert totals == [6 * 150, round(150 * 19 / 29) + 4 * 150, 2 * 150 + round(150 * 20 / 31)]


def test_half_a_cent_that_was_paid_as_a_whole_one_leaves_no_balance():
    paid = Paid(account=0, time=0, amount_nano=11 * CENT_NANO, reference=bytes(32))
    assert owed_cents(21 * CENT_NANO // 2, []) == 11
    assert owed_cents(-CENT_NANO // 2, [paid]) == 0


@pytest.mark.parametrize("currency", ["EUR", "CHF"])
def test_a_usual_invoice_has_one_sheet_and_half_a_year_of_corrections_two(currency):
    invoicer = Invoicer()
    settings = settings_of(SWISS if currency == "CHF" else {}, currency, ben=ADDRESS)
    for month in range(1, 7):
        ben = invoicer.issue(f"2024-{month:02}", settings)[BEN]
        invoicer.ledger.pay(BEN, ben.account.due_cents)
    assert len(pypdfium2.PdfDocument(pdf(ben))) == (1 if currency == "EUR" else 2)
    for period in range(26):
        invoicer.ledger.settle(period, seed=1)
    invoicer.ledger.pay(ANA, -100_000)
    ana = invoicer.issue("2024-07", settings)[ANA]
    assert len(ana.account.corrections) == 6
    assert len(pypdfium2.PdfDocument(pdf(ana))) == 2
    assert len(scanned(pdf(ana))) == 1
