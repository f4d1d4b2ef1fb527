from datetime import date

import pytest

from commonwatt.admin.matching import Matcher
from commonwatt.inputs.bank.transfer import Transfer
from commonwatt.reports.statements import sepa
from tests.reports.invoiced import IBANS, Invoicer, mandate, settings_of
from tests.reports.paper_ledger import PaperLedger


@pytest.fixture(scope="module")
def invoices():
    """All four owe something. Ben and Dora are debited."""
    invoicer = Invoicer(PaperLedger(tuple(IBANS)))
    settings = settings_of({"monthly_fee": 500}, ben=mandate("ben"), dora=mandate("dora"))
    return {one.label.id: one for one in invoicer.issue("2024-01", settings)}


@pytest.fixture
def match(invoices):
    def match(cents, *texts, by=None, day="2024-02-20", owed=None, holders=(), **flags):
        ibans = [*((iban, member) for member, iban in IBANS.items()), *holders]
        matcher = Matcher(list(invoices.values()), ibans, owed or {})
        other = frozenset([IBANS[by]] if by else [])
        transfer = Transfer(date.fromisoformat(day), cents, "EUR", texts, other, **flags)
        return [(one.member, one.transfer.amount_cents) for one in matcher.match(transfer)]

    return match


@pytest.mark.parametrize(
    "texts",
    [("RF3220240001",), ("Strom Jänner, rf32 2024-0001 danke",), ("SVWZ+RF3220", "240001 01.02.")],
)
def test_a_reference_is_found_in_free_text_whoever_paid(match, invoices, texts):
    assert invoices["ana"].issued.reference == "RF3220240001"
    assert match(500, *texts, by="cal") == [("ana", 500)]


def test_without_a_reference_only_an_iban_of_one_member_counts(match, invoices):
    assert match(500, "RF3220240002", by="cal") == [("cal", 500)]
    assert match(500, by="cal", holders=[(IBANS["cal"], "ana")]) == [(None, 500)]
    due = invoices["cal"].asked_cents
    assert match(due, "cal") == [(None, due)]


def test_an_invoices_number_counts_only_with_its_amount(match, invoices):
    due = invoices["cal"].asked_cents
    assert match(due, "Rechnung 2024-0003") == [("cal", due)]
    assert match(due - 1, "Rechnung 2024-0003") == [(None, due - 1)]
    assert match(-due, "Rechnung 2024-0003") == [(None, -due)]


def test_one_transfer_for_two_members_must_be_their_sum(match, invoices):
    text = f"{invoices['ana'].issued.reference} und {invoices['cal'].issued.reference}"
    ana, cal = invoices["ana"].asked_cents, invoices["cal"].asked_cents
    assert sorted(match(ana + cal, text)) == [("ana", ana), ("cal", cal)]
    assert match(ana, text, by="ana") == [(None, ana)]


def test_a_batch_is_split_by_its_id_or_if_it_is_called_one(match, invoices):
    debited = [invoices["ben"], invoices["dora"]]
    parts = [(one.label.id, one.asked_cents) for one in debited]
    total = sum(cents for _, cents in parts)
    assert match(total, sepa.batch_id(debited), day="2024-09-01") == parts
    assert match(total, "SEPA Sammeleinzug") == match(total, is_batch=True) == parts
    assert match(total, "Spende") == match(total, "Sammler", day="2024-09-01") == [(None, total)]
    assert match(total - 1, debited[0].issued.reference, is_batch=True) == [(None, total - 1)]


def test_a_returned_debit_is_the_members_and_the_banks_charge_is_not(match, invoices):
    debit, reference = invoices["ben"].asked_cents, invoices["ben"].issued.reference
    assert match(-debit, reference) == match(-debit, by="ben", is_return=True) == [("ben", -debit)]
    assert match(-debit - 300, reference, is_return=True) == [("ben", -debit), (None, -300)]
    assert match(-300, reference, is_return=True) == [(None, -300)]
    assert match(-300, by="ben", is_return=True) == [(None, -300)]


def test_money_goes_to_a_member_only_if_it_is_owed(match, invoices):
    assert match(-500, by="cal", owed={"cal": -500}) == [("cal", -500)]
    assert match(-501, "Auslagen", by="cal", owed={"cal": -500}) == [(None, -501)]
    # A supplier may build its references as we do.
    assert match(-900, invoices["cal"].issued.reference) == [(None, -900)]
