import zipfile
from datetime import date

import openpyxl
import pytest

from commonwatt.inputs.bank.read import read_statements
from commonwatt.model.errors import InputError
from tests.inputs.bank.statements import OURS, batch, camt, details, entry, single

ANA, BEN, REFERENCE = "AT483200000012345864", "DE89370400440532013000", "RF3220240001"

# Each has 1,234.50 coming in on 14 March with the reference, and 7.05 going out on the 17th.
LAYOUTS = {
    "a savings bank's, with a pending row": f"""\
"Auftragskonto";"Buchungstag";"Valutadatum";"Verwendungszweck";"Lastschrift Ursprungsbetrag";\
"Kontonummer/IBAN";"Betrag";"Waehrung";"Info"
"{OURS}";"18.03.25";"18.03.25";"Miete";"";"{BEN}";"-300,00";"EUR";"Umsatz vorgemerkt"
"{OURS}";"17.03.25";"15.03.25";"Entgelt; März";"";"";"-7,05";"EUR";"Umsatz gebucht"
"{OURS}";"14.03.25";"13.03.25";"{REFERENCE}";"";"{ANA}";"1.234,50";"EUR";"Umsatz gebucht"
""",
    "Swiss, between a title and a disclaimer": f"""\
Datum von:;="01.03.2025"
Konto:;="CH9300762011623852957"

Datum;Avisierungstext;Gutschrift in CHF;Lastschrift in CHF;Saldo in CHF

17.03.2025;Preis für Kontoführung;;-7.05;2'227.45
14.03.2025;"Gutschrift {REFERENCE}";1'234.5;;2'234.50

Disclaimer:
Ohne Gewähr
""",
    "French, with lines in a cell": f"""\
Compte n° 123;

Date;Libellé;Débit euros;Crédit euros;
17/03/2025;"COTISATION";7,05;;
14/03/2025;"VIREMENT EN VOTRE FAVEUR
{REFERENCE}";;1 234,50;
""",
    "Italian, with a total": f"""\
Data contabile;Data valuta;Descrizione;Entrate;Uscite
14/03/2025;13/03/2025;Bonifico {REFERENCE};+1.234,50 €;
17/03/2025;17/03/2025;Commissioni;;-7,05 €
;;Totale;1.234,50;-7,05
""",
    "Spanish": f"""\
Fecha operación\tFecha valor\tConcepto\tImporte\tSaldo
14/03/2025\t14/03/2025\t{REFERENCE}\t1234,50\t2000,00
17/03/2025\t17/03/2025\tComisión\t−7,05\t1992,95
""",
    "Dutch, with a column for the direction": f"""\
"Datum","Naam / Omschrijving","Tegenrekening","Af Bij","Bedrag (EUR)","Mededelingen"
"20250314","Ana","{ANA}","Bij","1234,50","{REFERENCE}"
"20250317","Kosten","","Af","7,05",""
""",
    "English": f"""\
Booking Date,Value Date,Partner Iban,Payment Reference,Amount (EUR),Original Amount
2025-03-14,2025-03-14,{ANA},{REFERENCE},"1,234.50",
2025-03-17,2025-03-17,,Fee,-7.05,8.00
""",
    "with no header": f"""\
14.03.2025;"Auftraggeber: Ana Zahlungsreferenz: {REFERENCE} IBAN: {ANA}";14.03.2025;1234,50;EUR
17.03.2025;"Entgelt";17.03.2025;-7,05;EUR
""",
}


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **stated):
        (tmp_path / "bank").write_text(content, encoding)
        (transfers,) = read_statements(tmp_path / "bank", **stated)
        return transfers

    return read


def amounts(transfers):
    return [(str(one.day), one.amount_cents) for one in transfers]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_is_read_in_any_layout(read, layout, encoding):
    paid_in, _ = transfers = read(LAYOUTS[layout], encoding)
    assert amounts(transfers) == [("2025-03-14", 123_450), ("2025-03-17", -705)]
    assert REFERENCE in " ".join(paid_in.texts)
    assert paid_in.ibans == ({ANA} if ANA in LAYOUTS[layout] else set())


def test_a_workbook_is_read_like_a_table(tmp_path):
    book = openpyxl.Workbook()
    for row in (("Buchungsdatum", "Text", "Betrag"), (date(2025, 3, 4), REFERENCE, 0.1 + 0.2)):
        book.active.append(row)
    book.save(tmp_path / "bank.xlsx")
    assert amounts(read_statements(tmp_path / "bank.xlsx")[0]) == [("2025-03-04", 30)]


def test_other_amounts_show_whether_a_point_parts_thousands(read):
    for other, cents in (("1,50", 125_000), ("1.50", 125)):
        assert read(f"date;amount\n14.03.2025;1.250\n15.03.2025;{other}\n")[0].amount_cents == cents


def test_a_row_that_is_left_out_is_named(read, caplog):
    (only,) = read(
        "date;amount;text\n14.03.2025;;a\n;5,00;b\n15.03.2025;-\uff11,00;Ru\u0308cklastschrift\n"
    )
    assert (only.amount_cents, only.is_return) == (-100, True)
    assert "line 2 has no amount" in caplog.text
    assert "line 3 has no date" in caplog.text


def test_dates_that_may_be_the_other_way_round_need_their_order(read):
    table = "date,amount\n03/04/2025,1.00\n03/09/2025,2.00\n"
    with pytest.raises(InputError, match="--date-order"):
        read(table)
    assert read(table, date_order="month-first")[0].day == date(2025, 3, 4)
    assert read(table, date_order="day-first")[0].day == date(2025, 4, 3)


def test_camt_gives_what_was_booked_and_splits_a_batch_that_adds_up(read):
    both = (details("4.00", ANA, reference=REFERENCE), details("6.00", BEN, text="a & <b>"))
    first, second, whole, returned = read(
        camt(
            entry("2025-03-14", "10.00", batch(2, "ours"), *both, bank_id="7"),
            entry("2025-03-14", "10.00", batch(2, "ours"), *both, bank_id="7"),
            entry("2025-03-15", "9.00", batch(2, "ours"), *both),
            single("2025-03-16", "-6", iban=BEN, returned=True),
            entry("2025-03-17", "1.00", status="PDNG"),
        )
    )
    assert (first.amount_cents, first.ibans, first.texts) == (400, {ANA}, (REFERENCE,))
    assert (second.amount_cents, second.texts, second.account) == (600, ("a & <b>",), OURS)
    assert (whole.amount_cents, whole.is_batch, whole.bank_id) == (900, True, None)
    assert (returned.amount_cents, returned.is_return, returned.ibans) == (-600, True, {BEN})


def test_camt_of_version_2_has_its_status_and_amounts_elsewhere(read):
    parts = [
        f'<TxDtls><AmtDtls><TxAmt><Amt Ccy="EUR">{amount}</Amt></TxAmt></AmtDtls></TxDtls>'
        for amount in ("1.5", "2.50000")
    ]
    old = camt(entry("2025-03-14", "-4", *parts)).replace("<Cd>BOOK</Cd>", "BOOK")
    assert amounts(read(old)) == [("2025-03-14", -150), ("2025-03-14", -250)]


def test_a_zip_holds_a_statement_for_each_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "bank.zip", "w") as archive:
        for day in ("2025-03-15", "2025-03-14"):
            archive.writestr(f"{day}.xml", camt(single(day, "1")))
        archive.writestr("__MACOSX/._2025-03-14.xml", b"\0\5")
    read = list(map(amounts, read_statements(tmp_path / "bank.zip")))
    assert read == [[("2025-03-14", 100)], [("2025-03-15", 100)]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("when,what\n2025-03-14,5.00\n", "head those two columns"),
        ("date;amount\n14.03.2025;1.250\n", "line 2.*no clear amount"),
        ("date;amount\n14.03.2025;1,00\n15.03.2025;12 kWh\n", "line 3.*no clear amount"),
        ("date;amount\n14.03.2025;#VALUE!\n", "line 2.*no clear amount"),
        ("date;amount\n31.02.2025;1,00\n", "not a date"),
        ("date,text,amount\n2025-03-14,a,12,50\n", "line 2"),
        ("date;amount;S/H\n14.03.2025;1,00;X\n", "neither in nor out"),
        (camt(single("2025-03-14", "1"))[:-30], "XML is damaged"),
        (camt(single("2025-03-14", "1.005")), "has the amount"),
        (camt(single("14.03.2025", "1")), "has the date"),
        ("<Document><CstmrDrctDbtInitn/></Document>", "no bank statement"),
        ("<html><body>Log in</body></html>", "web page"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><Document>&b;</Document>', "entities|unknown kind"),
        ("", "empty"),
    ],
)
def test_a_bad_file_gets_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
