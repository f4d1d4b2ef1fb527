"""A community from its first download to its last payment, through the commands alone."""

import csv
from decimal import ROUND_HALF_UP, Decimal

from tests.admin.site import local, sunny_wh
from tests.admin.treasurer import MEMBERS, Treasurer
from tests.inputs.bank.statements import OURS, batch, camt, details, entry, export, single
from tests.reports.invoiced import IBANS, INVOICE, orders, pdf_text, scanned

APRIL, MAY, JUNE = "2025-04", "2025-05", "2025-06"
DORA = f"""
[[members]]
id = "dora"
name = "Dora Émery"
language = "fr"
iban = "{IBANS["dora"]}"
mandate = "LW-4"
mandate_date = 2025-05-01
"""


def with_bens_gap(member, time):
    is_lost = member == "ben" and local("2025-04-20") <= time < local("2025-04-22")
    return None if is_lost else sunny_wh(member, time)


def booked(day, content, sign, is_listed):
    """What a bank makes of one of our files."""
    batch_id, lines = orders(content)
    parts = [details(sign * amount, iban, end_to_end=code) for code, iban, amount in lines]
    inside = (batch(len(lines), batch_id), *(parts if is_listed else ()))
    return entry(day, sign * sum(amount for *_, amount in lines), *inside, bank_id=f"{day}/{sign}")


def percent(rate, amount):
    return (amount * rate / 100).quantize(Decimal("0.01"), ROUND_HALF_UP)


def test_every_balance_ends_at_zero(tmp_path, cli, monkeypatch):
    office = Treasurer(tmp_path, cli, monkeypatch)
    office.on("2025-05-05")
    office.begin("2025-04-01", "2025-04-02")

    # April. Two days of Ben's are missing. His debit is returned, and Cal pays only a part.
    office.download("april.csv", "2025-04-01", "2025-05-01", wh=with_bens_gap)
    office.bill(APRIL, "april.csv")
    april, april_files = office.invoices(APRIL), office.files(APRIL)
    assert "Credit note 2025-0001" in pdf_text(april_files[april["ana"]["file"]])
    (code,) = scanned(april_files[april["cal"]["file"]])
    assert (code[6], Decimal(code[7].removeprefix("EUR")), code[9]) == (
        OURS,
        april["cal"]["amount_due"],
        april["cal"]["reference"],
    )
    debit = april["ben"]["amount_due"]
    in_may = [
        booked("2025-05-06", april_files["credits.xml"], -1, is_listed=False),
        single("2025-05-12", "50.00", "A1", reference=code[9]),
        booked("2025-05-19", april_files["debits.xml"], 1, is_listed=False),
        single("2025-05-22", -debit, "A2", end_to_end=april["ben"]["reference"], returned=True),
    ]
    office.on("2025-06-04")
    assert "Recorded 4 transfers" in office.take_in(camt(*in_may))
    overdue = {name: one["overdue_cents"] for name, one in office.accounts().items()}
    assert (overdue["ana"], overdue["ben"]) == (0, 100 * debit)
    assert overdue["cal"] == 100 * (april["cal"]["amount_due"] - 50)

    # May. Dora joins on the 11th, Cal leaves on the 20th, and Ben's readings arrive.
    office.settings(INVOICE + MEMBERS + DORA)
    office.run("member add dora --from 2025-05-11")
    office.run("member remove cal --to 2025-05-20")
    everyone = ("ana", "ben", "cal", "dora")
    office.download("may.csv", "2025-04-20", "2025-06-01", everyone, sunny_wh)
    office.bill(MAY, "may.csv")
    may, may_files = office.invoices(MAY), office.files(MAY)
    fees = [str(may[name]["monthly_fee"]) for name in everyone]
    assert fees == ["1.50", "1.50", "0.97", "1.02"]
    bens = pdf_text(may_files[may["ben"]["file"]])
    assert "Correction of April 2025, no. 2025-0002" in bens
    assert "Returned by the bank, 22 May 2025" in bens
    assert abs(may["ben"]["debited"] - debit - may["ben"]["total"]) <= Decimal("0.01")
    for name, nano in office.bills().items():
        assert round(Decimal(nano) / 10**9, 2) == may[name]["amount_due"]

    # The bank's export overlaps the statement before. Cal gives no reference, and pays too much.
    office.on("2025-07-04")
    in_june = export(
        ("2025-05-22", -debit, IBANS["ben"], f"Rücklastschrift {april['ben']['reference']}"),
        ("2025-06-05", -may["ana"]["paid_out"], IBANS["ana"], may["ana"]["reference"]),
        ("2025-06-10", may["cal"]["amount_due"] + 5, IBANS["cal"], "Strom und Danke"),
        ("2025-06-18", may["ben"]["debited"] + may["dora"]["debited"], "", "SEPA-Sammeleinzug"),
        ("2025-06-30", "-4.90", "", "Kontoführung"),
    )
    assert "Recorded 4 transfers. Recorded before: 1. Not matched: 1." in office.take_in(in_june)

    # June. VAT falls to 10%, and a day of Dora's in May is corrected at May's rate.
    def revised_wh(member, time):
        return (0, 0) if member == "dora" and time < local("2025-06-01") else sunny_wh(member, time)

    rates = "vat = { 2025-04 = 20, 2025-06 = 10 }"
    office.settings(INVOICE.replace("vat = 20", rates) + MEMBERS + DORA)
    office.download("june.csv", "2025-05-31", "2025-07-01", everyone, revised_wh)
    office.bill(JUNE, "june.csv")
    june, june_files = office.invoices(JUNE), office.files(JUNE)
    with (tmp_path / JUNE / "statements.csv").open() as file:
        (doras,) = (row for row in csv.DictReader(file) if row["member"] == "dora")
    in_june = Decimal(doras["month_total"]) + Decimal("1.50")
    of_may = june["dora"]["net"] - in_june
    assert of_may < -1
    assert june["dora"]["vat"] == percent(10, in_june) + percent(20, of_may)
    office.on("2025-07-31")
    office.take_in(
        camt(
            *in_may,
            booked("2025-07-07", june_files["credits.xml"], -1, is_listed=True),
            booked("2025-07-18", june_files["debits.xml"], 1, is_listed=True),
        )
    )

    accounts, shown = office.accounts(), office.run("payment balances").out.splitlines()
    assert [line.split()[:2] for line in shown[1:5]] == [[name, "0.00"] for name in everyone]
    for name in everyone:
        assert abs(accounts[name]["balance_nano"]) <= 10**9 // 200
        assert accounts[name]["due_cents"] == accounts[name]["overdue_cents"] == 0
    numbers = [row["number"] for month in (april, may, june) for row in month.values()]
    assert numbers == [f"2025-{serial:04}" for serial in range(1, 12)]
    office.bill(APRIL, "first.csv")
    assert office.files(APRIL) == april_files
    office.assert_clean()
    shared = (tmp_path / "books.sqlite").read_bytes()
    assert not any(text.encode() in shared for text in (*IBANS.values(), "Huber", "Rossi"))
