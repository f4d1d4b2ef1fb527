import json
import sqlite3
from contextlib import closing

import pytest

from commonwatt.admin import invoice_file, invoicing
from commonwatt.inputs import staging
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.files.keystore import write_keystore
from tests.admin.site import PASSPHRASE
from tests.admin.treasurer import MEMBERS, Treasurer
from tests.reports.invoiced import INVOICE, pdf_text

APRIL, MAY = "2025-04", "2025-05"
BILL = f"bill first.csv --month {APRIL} --out {APRIL} --yes"
NUMBERS = ["2025-0001", "2025-0002", "2025-0003"]


def numbers(office, month=APRIL):
    return [row["number"] for row in office.invoices(month).values()]


def assert_one_amount(office, month):
    for name, invoice in office.invoices(month).items():
        assert abs(office.bills()[name] - invoice["amount_due"] * 10**9) <= 10**9 // 200


def bill_may(office):
    office.on("2025-06-02")
    office.download("may.csv", "2025-05-01", "2025-05-02")
    return office.bill(MAY, "may.csv")


def test_without_the_table_there_are_statements_and_then_the_first_numbers(office):
    office.settings(MEMBERS.split("mandate")[0])
    assert "no [invoice] table" in office.bill(APRIL).out
    assert numbers(office) == ["", "", ""]
    assert "Statement for April 2025" in pdf_text(office.files(APRIL)["2025-04-ben.pdf"])
    office.settings(INVOICE + MEMBERS)
    office.bill(APRIL)
    assert numbers(office) == NUMBERS


def test_an_invoice_never_changes_and_the_ledger_has_its_hash(office):
    office.bill(APRIL)
    files, invoices = office.files(APRIL), office.invoices(APRIL)
    assert_one_amount(office, APRIL)
    posted = json.loads(office.run("payment list --invoices --json").out)["invoices"]
    assert [(one["hash"], one["vat_nano"], one["fee_nano"]) for one in posted] == [
        (row["hash"], row["vat"] * 10**9, row["monthly_fee"] * 10**9) for row in invoices.values()
    ]
    office.run(f"statement deployment.json --month {APRIL} --out shown")
    shown = (office.folder / "shown/2025-04-cal.html").read_text()
    assert f"{invoices['cal']['amount_due']} EUR" in shown
    office.refused(f"statement deployment.json --month {APRIL} --out shown --vat 20", "twice")

    office.on("2025-05-20")
    office.settings(INVOICE.replace("vat = 20", "vat = 5") + MEMBERS.replace("Rossi", "Bianchi"))
    office.download("late.csv", "2025-04-29", "2025-05-01")
    assert "issued before" in office.bill(APRIL, "late.csv").out
    assert office.files(APRIL) == files


@pytest.mark.parametrize(
    ("owner", "step"),
    [
        (invoicing, "write_month"),
        (invoice_file, "add_invoices"),
        (Relay, "post_invoices"),
        (staging, "_swap"),
    ],
)
def test_an_interruption_after_any_step_numbers_and_posts_once(office, monkeypatch, owner, step):
    done = getattr(owner, step)

    def and_stop(*arguments):
        done(*arguments)
        raise KeyboardInterrupt

    (office.folder / APRIL).mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(owner, step, and_stop)
        assert office.attempt(BILL).status == 130
    if step == "add_invoices":
        bill_may(office)
        assert_one_amount(office, MAY)
    office.bill(APRIL)
    assert numbers(office) == NUMBERS
    assert len(office.books().mirror.invoices) == (6 if step == "add_invoices" else 3)


def test_bad_input_uses_up_no_number(office):
    for old, new, cause in (
        ("3457 3201", "3457 3202", "no valid IBAN"),
        ("AT88ZZZ", "AT89ZZZ", "creditor id"),
        ("2025-01-15", "2026-01-15", "has not come yet"),
        ("AT61 1904 3002 3457 3201", "CH44 3199 9123 0008 8901 2", "QR-IBAN is for CHF"),
    ):
        office.settings((INVOICE + MEMBERS).replace(old, new))
        office.refused(BILL, cause)
    office.settings(INVOICE + MEMBERS)
    office.refused(f"{BILL} --out first.csv", "this is a file")
    office.refused(f"{BILL} --month 2025-05", "is not over")
    assert not (office.folder / "invoices.sqlite").exists()
    office.bill(APRIL)
    assert numbers(office) == NUMBERS


def test_what_would_be_wrong_for_good_is_said_first(office):
    invoice = INVOICE.replace("vat_id", "#")
    office.settings(invoice + MEMBERS.replace("Cal Rossi", "王").replace("street", "#", 1))
    office.on("2025-06-02")
    office.download("may.csv", "2025-05-01", "2025-05-02")
    warned = " ".join(office.run(f"bill may.csv --month {MAY} --out x --dry-run").err.split())
    for words in ("'ana' would lack", "no letters for '王'", "VAT number", "--month 2025-04"):
        assert words in warned
    bill_may(office)
    assert "April 2025, not invoiced before" in pdf_text(office.files(MAY)["2025-05-ben.pdf"])
    assert_one_amount(office, MAY)
    office.refused(BILL, "have charged this month too")


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM invoices WHERE serial = 3",
        "UPDATE invoices SET content = replace(content, 'Rossi', 'Bianchi')",
        "UPDATE invoices SET content = '{}'",
    ],
)
def test_a_changed_file_of_invoices_is_noticed(office, damage):
    office.bill(APRIL)
    with closing(sqlite3.connect("invoices.sqlite")) as database, database:
        database.execute(damage)
    office.refused(BILL, "invoices.sqlite", "backup")


def test_the_invoices_of_a_trial_are_not_posted_to_new_books(office):
    office.bill(APRIL)
    for name in ("books.sqlite", "deployment.json"):
        (office.folder / name).unlink()
    office.begin("2025-04-30", "2025-05-01")
    assert "if those were a trial" in office.bill(APRIL).err
    assert numbers(office) == ["2025-0004", "2025-0005", "2025-0006"]
    assert_one_amount(office, APRIL)


def test_a_successor_goes_on_with_the_numbers_and_knows_the_old_references(office):
    office.bill(APRIL)
    april = office.invoices(APRIL)
    office.run("retire --yes")
    (office.folder / "deployment.json").rename("former.json")
    (office.folder / "successor.json").rename("deployment.json")
    office.on("2025-05-20")
    office.take_in(f"date,text,amount\n2025-05-12,{april['cal']['reference']},1.00\n")
    bill_may(office)
    may = office.invoices(MAY)
    assert numbers(office, MAY) == ["2025-0004", "2025-0005", "2025-0006"]
    left = april["cal"]["amount_due"] - 1
    assert may["cal"]["amount_due"] - may["cal"]["total"] == left
    assert may["ben"]["debited"] == may["ben"]["total"]


def test_where_the_treasurer_is_not_the_operator_each_does_its_part(tmp_path, cli, monkeypatch):
    office, key = Treasurer(tmp_path, cli, monkeypatch), Key.random()
    write_keystore(tmp_path / "treasurer.json", key, PASSPHRASE, cheap=True)
    office.on("2025-05-05")
    office.begin("2025-04-30", "2025-05-01", f'{INVOICE}[deployment]\ntreasurer = "{key.address}"')
    assert "only the treasurer" in office.attempt(BILL).err
    office.run(f"{BILL} --key treasurer.json")
    assert numbers(office) == NUMBERS
