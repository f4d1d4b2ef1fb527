from decimal import Decimal

import pytest

from commonwatt.ledger.contracts.relay import Relay
from tests.admin.treasurer import MEMBERS
from tests.inputs.bank.statements import camt, details, entry, export, single
from tests.reports.invoiced import IBANS, INVOICE

APRIL, DAY, CAL = "2025-04", "2025-05-12", IBANS["cal"]


@pytest.fixture
def invoices(office):
    office.bill(APRIL)
    office.on("2025-05-15")
    return office.invoices(APRIL)


def test_each_transfer_counts_once_in_whichever_files_it_comes(office, invoices):
    one, twin = (single(DAY, "2.00", bank_id, iban=CAL) for bank_id in ("B1", "B2"))
    row, later = (DAY, "2.00", CAL, ""), ("2025-05-13", "2.00", CAL, "")
    assert "Would record 1 transfer" in office.take_in(camt(one), "--dry-run")
    assert office.payments() == []
    office.take_in(camt(twin))
    office.take_in(export(row, row))
    office.take_in(camt(twin, one))
    office.take_in(export(later, row, row))
    assert "Recorded before: 1" in office.take_in(camt(one))
    office.run("payment import bank bank")
    assert office.payments() == [(DAY, "cal", 2), (DAY, "cal", 2), ("2025-05-13", "cal", 2)]


def test_an_interrupted_import_is_finished_by_the_next(office, invoices, monkeypatch):
    statement = camt(entry(DAY, "6", *[details("2", CAL)] * 3, bank_id="B1"))
    record = Relay.record_payment

    def record_one(*arguments):
        record(*arguments)
        raise KeyboardInterrupt

    (office.folder / "bank").write_text(statement)
    with monkeypatch.context() as patch:
        patch.setattr(Relay, "record_payment", record_one)
        assert office.attempt("payment import bank").status
    assert "Recorded 2 transfers. Recorded before: 1" in office.take_in(statement)
    assert "Recorded 0 transfers" in office.take_in(statement)


def test_what_is_not_matched_is_listed_until_it_is_recorded_by_hand(office, invoices):
    statement = camt(
        single(DAY, "3.00", text="Strom von Onkel\x9b31m"),
        single(DAY, "3.00", iban=CAL),
        entry(DAY, "4.00", details(iban=CAL), currency="CHF"),
        single("2025-03-03", "5.00", iban=CAL),
    )
    office.run(f"payment record cal 3 --date {DAY} --reference typed")
    shown = office.take_in(statement)
    assert "Recorded 0 transfers. Recorded before: 1. Not matched: 3." in shown
    assert "\x9b" not in shown
    for reason in ("no known reference or IBAN", "it is in 'CHF'", "before these books begin"):
        assert reason in shown
    office.run(f"payment record ben 3 --date {DAY} --reference typed")
    assert "Recorded before: 2. Not matched: 2." in office.take_in(statement)


def test_typing_and_importing_do_not_count_a_transfer_twice(office, invoices):
    office.run("payment record cal 1 --reference 'first one'")
    office.run("payment record cal 2 --reference B2")
    shown = office.take_in(
        camt(*(single(DAY, amount, f"B{amount}", iban=CAL) for amount in (1, 2, 3)))
    )
    assert "Recorded 1 transfer. Recorded before: 1. Not matched: 1." in shown
    assert "with no date" in shown
    assert "imported for 'cal' already" in office.run("payment record cal 3 --reference again").err


def test_a_transfer_is_not_recorded_again_for_whom_its_iban_now_names(office):
    statement = camt(single(DAY, "2.00", "B1", iban=CAL))
    office.take_in(statement)
    office.settings(INVOICE + MEMBERS.replace(CAL, IBANS["dora"]).replace(IBANS["ben"], CAL))
    assert "Recorded before: 1" in office.take_in(statement)
    (office.folder / "table").write_text(export((DAY, "2.00", CAL, "")), "utf-8")
    assert "that they are two" in office.run("payment import table --dry-run").err


def test_a_refund_is_known_again_although_nothing_is_owed_any_more(office, invoices):
    too_much = invoices["cal"]["amount_due"] + 5
    statement = export((DAY, too_much, CAL, ""), ("2025-05-14", "-5.00", CAL, "zurück"))
    assert "Recorded 2 transfers" in office.take_in(statement)
    only_refund = export(("2025-05-14", "-5.00", CAL, "zurück"))
    assert "Recorded before: 1. Not matched: 0." in office.take_in(only_refund)
    assert office.accounts()["cal"]["due_cents"] == 0


def test_a_bad_file_or_another_accounts_records_nothing(office, invoices):
    (office.folder / "good").write_text(camt(single(DAY, "1", iban=CAL)))
    (office.folder / "theirs").write_text(camt(single(DAY, "1", iban=CAL), account=IBANS["ben"]))
    office.refused("payment import good theirs", "not the iban under [invoice]")
    office.refused("payment import good first.csv", "first.csv", "date and its amount")
    office.refused("payment import good nowhere", "nowhere")


def test_two_members_may_use_the_same_words(office):
    for member in ("ben", "cal"):
        assert not office.run(f"payment record {member} 1 --reference 'Strom April'").err
    for member in ("ben", "cal"):
        office.refused(f"payment record {member} 1 --reference 'strom april'", "was recorded")


def test_a_payment_in_the_unlikely_direction_is_questioned(office):
    assert "add --paid-out" in office.run("payment record ana 5 --reference a").err
    assert "leave --paid-out" in office.run("payment record ben 5 --paid-out --reference a").err
    assert not office.run("payment record ana 5 --paid-out --reference b").err


def test_the_oldest_invoice_is_paid_first_and_only_what_is_late_is_overdue(office, invoices):
    def standing():
        cal = office.accounts()["cal"]
        return (
            Decimal(cal["due_cents"]) / 100,
            Decimal(cal["overdue_cents"]) / 100,
            cal["overdue_since"],
        )

    april = invoices["cal"]["amount_due"]
    office.on("2025-05-19")
    assert standing() == (april, 0, None)
    office.on("2025-06-02")
    office.download("may.csv", "2025-05-01", "2025-05-02")
    assert "no payment is recorded since" in office.bill("2025-05", "may.csv").err
    both = office.invoices("2025-05")["cal"]["amount_due"]
    office.take_in(export(("2025-06-02", "1.00", CAL, "")))
    assert standing() == (both - 1, april - 1, "2025-05-19")
    assert f"{april - 1}  2025-05-19" in office.run("payment balances").out
    office.take_in(export(("2025-06-02", april, CAL, "")))
    assert standing() == (both - april - 1, 0, None)

    (office.folder / "invoices.sqlite").unlink()
    assert "what is overdue is not known" in office.run("payment balances").err
