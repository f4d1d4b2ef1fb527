import csv
import html
import io
import random
import re
from datetime import date
from decimal import Decimal

import pytest

from commonwatt.audit.verdict import Finding
from commonwatt.ledger.files.labels import MemberLabel
from commonwatt.model.errors import InputError
from commonwatt.model.month import Month
from commonwatt.model.rule import Rule
from commonwatt.reports.statements.folder import choose, render_page
from commonwatt.reports.statements.sheet import sheet_of
from commonwatt.reports.statements.statement import draw_up
from commonwatt.reports.statements.table import statements_text
from commonwatt.reports.statements.vat import VatRates
from commonwatt.reports.wording import CENT_NANO, cents
from tests.reports.paper_ledger import PaperLedger
from tests.reports.reading import text_of

ANA, BEN, CAL = range(3)
JANUARY, FEBRUARY, MARCH = "2024-01", "2024-02", "2024-03"
MONTH_COLUMNS = ("from_neighbours", "from_grid", "to_neighbours", "to_grid", "fees", "grid_use")
DUE_COLUMNS = ("month_total", "vat", "brought_forward", "corrections", "payments", "rounding")


def page(statements, place):
    return render_page(sheet_of(statements.members[place], "commonwatt audit run"))


def rows(statements):
    return list(
        csv.DictReader(io.StringIO(statements_text(statements.members, statements.members)))
    )


def dues(statements):
    return [statement.account.due_cents for statement in statements.members]


def assert_all_adds_up(statements):
    """As printed: each table on each page, and each row of the CSV."""
    for place, row in enumerate(rows(statements)):
        assert sum(Decimal(row[name]) for name in MONTH_COLUMNS) == Decimal(row["month_total"])
        assert sum(Decimal(row[name]) for name in DUE_COLUMNS) == Decimal(row["amount_due"])
        assert abs(Decimal(row["rounding"])) <= Decimal("0.02")
        for table in re.findall(r"<tbody>.*?</table>", page(statements, place), re.DOTALL):
            cells = map(html.unescape, re.findall(r">([^<]*)</td></tr>", table))
            *lines, total = (
                Decimal(cell.translate({0x2212: "-", 0x2013: "0", 44: ""})) for cell in cells
            )
            assert sum(lines) == total


def test_a_late_reading_gives_the_statements_of_the_complete_month():
    complete, late = PaperLedger(), PaperLedger()
    complete.settle_through(JANUARY)
    late.settle(3, without=BEN)
    late.settle_through(JANUARY)
    assert "missing for 168 slots (7 days)" in text_of(page(late.statements(JANUARY), BEN))
    assert dues(late.statements(JANUARY)) != dues(complete.statements(JANUARY))

    late.settle(3)
    one, other = (ledger.statements(JANUARY, ["20"]) for ledger in (complete, late))
    assert rows(one) == rows(other)
    assert [page(one, member) for member in range(3)] == [
        page(other, member) for member in range(3)
    ]


@pytest.mark.parametrize("reprinted", [False, True])
def test_a_correction_is_asked_for_once_whichever_printing_was_paid(reprinted):
    ledger, vat = PaperLedger(), ["20"]
    ledger.settle(3, without=BEN)
    ledger.settle_through(JANUARY)
    first = dues(ledger.statements(JANUARY, vat))[BEN]
    ledger.settle(3)
    second = dues(ledger.statements(JANUARY, vat))[BEN]
    ledger.pay(BEN, second if reprinted else first)
    ledger.settle_through(FEBRUARY)

    february = ledger.statements(FEBRUARY, vat)
    charges, account = february.members[BEN].charges, february.members[BEN].account
    assert account.brought_forward_cents == first
    (late,) = account.corrections
    assert (str(late.month), late.net_cents + late.vat_cents) == (JANUARY, second - first)
    own = charges.total_cents + charges.vat_cents + account.rounding_cents
    assert account.due_cents == own + (0 if reprinted else second - first)
    assert "Correction of January 2024" in page(february, BEN)

    ledger.settle_through(MARCH)
    assert not ledger.statements(MARCH, vat).members[BEN].account.corrections


def test_a_payment_counts_however_late_it_is_recorded():
    ledger = PaperLedger()
    ledger.settle_through(JANUARY)
    january = dues(ledger.statements(JANUARY))
    ledger.settle_through(FEBRUARY)
    assert "Pay only that one" in page(ledger.statements(JANUARY), BEN)
    assert dues(ledger.statements(JANUARY)) == january

    for member, due in enumerate(dues(ledger.statements(FEBRUARY))):
        ledger.pay(member, due)
    assert dues(ledger.statements(FEBRUARY)) == dues(ledger.statements(JANUARY)) == [0, 0, 0]


@pytest.mark.parametrize(
    ("seed", "rule", "vat"),
    [
        (1, Rule(), []),
        (2, Rule(tie_line_micro=900, exponent=2), ["19", "2024-03=5.5"]),
        (3, Rule(grid_billed_by="retailer"), ["2024-02=20"]),
    ],
)
def test_any_dealings_add_up_and_come_to_the_ledgers_balance(seed, rule, vat):
    rng, ledger = random.Random(seed), PaperLedger(rule=rule)
    months = [JANUARY, FEBRUARY, MARCH]
    vat_cents = {}
    for place, month in enumerate(months):
        ledger.settle_through(month)
        for _ in range(3):
            ledger.settle(
                rng.choice(list(ledger.mirror.periods)), rng.randrange(99), rng.choice([None, BEN])
            )
            ledger.pay(rng.randrange(3), rng.randint(-3000, 6000))
        for printed in months[: place + 1]:
            statements = ledger.statements(printed, vat)
            assert_all_adds_up(statements)
            vat_cents[printed] = [one.charges.vat_cents for one in statements.members]
            for member, one in enumerate(statements.members):
                assert one.reconciliation.owed_cents == cents(-ledger.credit_nano(member))
                assert one.reconciliation.unexplained_cents == 0
                assert abs(one.reconciliation.rounding_cents) <= 1

    # March ends with a week, but for the hour by which the clocks went forward.
    april = ledger.statements("2024-04", vat)
    vat_cents["2024-04"] = [one.charges.vat_cents for one in april.members]
    for member, due in enumerate(dues(april)):
        ledger.pay(member, due)
        collected_vat_nano = sum(month[member] for month in vat_cents.values()) * CENT_NANO
        assert abs(ledger.credit_nano(member) - collected_vat_nano) <= CENT_NANO // 2
    assert dues(ledger.statements("2024-04", vat)) == [0, 0, 0]


def test_in_a_run_each_month_stands_alone():
    ledger = PaperLedger()
    ledger.settle_through(FEBRUARY)
    statements = ledger.statements(FEBRUARY, on_node=False)
    assert dues(statements) == [one.charges.total_cents for one in statements.members]
    assert "Earlier months, asked for on their own statements" in page(statements, BEN)
    assert_all_adds_up(statements)


def test_members_come_and_go():
    tenures = {"ben": {"stop_slot": "2024-01-20"}, "cal": {"first_slot": "2024-02-10"}}
    ledger = PaperLedger(tenures=tenures)
    ledger.settle_through(JANUARY)
    january = ledger.statements(JANUARY)
    assert [one.label.id for one in january.members] == ["ana", "ben"]
    assert "1 to 19 January 2024" in page(january, BEN)
    assert [(row["missing_slots"], row["unsettled_slots"]) for row in rows(january)] == [
        ("0", "0")
    ] * 2
    with pytest.raises(InputError, match="'cal' was no member in 2024-01"):
        choose(january, "cal")

    ledger.settle_through(FEBRUARY)
    february = ledger.statements(FEBRUARY)
    assert february.members[CAL].coverage.days == (date(2024, 2, 10), date(2024, 2, 29))
    assert dues(february)[BEN] == dues(january)[BEN] > 0
    assert "You were not a member in this month" in page(february, BEN)

    ledger.pay(BEN, dues(february)[BEN])
    ledger.settle_through(MARCH)
    assert "ben" in [one.label.id for one in ledger.statements(MARCH).members]
    assert "ben" not in [one.label.id for one in ledger.statements("2024-04").members]


def test_a_month_that_is_not_complete_says_so():
    ledger = PaperLedger()
    for period in (0, 2):
        ledger.settle(period)
    ledger.mirror.periods[0].revised = True
    text = text_of(page(ledger.statements(JANUARY), ANA))
    assert "it leaves out 17 days that the ledger has not settled" in text
    assert "A revised reading for this month is waiting" in text
    with pytest.raises(InputError, match="nothing is settled in this month: name 2024-01"):
        ledger.statements(FEBRUARY)


def test_a_retail_tariff_changes_the_saving_and_not_the_bill():
    rule = Rule(grid_billed_by="retailer")
    labels = [
        MemberLabel(id="ana", retail_export_micro=80_000),
        MemberLabel(id="ben", retail_import_micro=300_000),
        "cal",
    ]
    plain, own = PaperLedger(rule=rule), PaperLedger(labels, rule)
    for ledger in (plain, own):
        ledger.settle_through(JANUARY)
    statements = own.statements(JANUARY)
    assert dues(statements) == dues(plain.statements(JANUARY))
    for one, (buy, sell) in zip(statements.members, [(162, 80), (300, 50), (162, 50)], strict=True):
        charges = one.charges
        at_retailer_nano = 1000 * (
            charges.from_neighbours.energy_wh * buy - charges.to_neighbours.energy_wh * sell
        )
        assert one.saving_nano == pytest.approx(at_retailer_nano - charges.total_nano, abs=300_000)
    assert "Your retailer bills the rest. Your saving counts its prices: 0.3000" in page(
        statements, BEN
    )


def test_a_shared_battery_is_split_among_its_owners_to_the_cent():
    ledger = PaperLedger(["ana", "ben", "cal", MemberLabel(id="hall", owners=("ana", "cal"))])
    ledger.settle_through(JANUARY)
    statements = ledger.statements(JANUARY)
    assert_all_adds_up(statements)
    assert "The owners' shares" in text_of(page(statements, 3))
    shares = [
        re.search(r"you are owed ([\d.]+) EUR", page(statements, one))[1] for one in (ANA, CAL)
    ]
    assert -100 * sum(map(Decimal, shares)) == dues(statements)[3]
    assert "battery" not in text_of(page(statements, BEN))


def test_a_balance_that_the_records_do_not_explain_is_shown_as_such():
    ledger = PaperLedger()
    ledger.settle_through(JANUARY)
    books = ledger.audited((Finding("its balance is wrong", member="ana"),))
    books.closing.balances.member_nano[ANA] -= 500 * CENT_NANO
    text = text_of(page(draw_up(books, Month.parse(JANUARY), VatRates(), True), ANA))
    assert "Do not rely on these figures" in text
    assert "Unexplained: see the audit 5.00" in text


def test_names_stay_text():
    ledger = PaperLedger(["=1+1", "<b>Ben</b>", 'Cal, "C"'])
    ledger.settle(0)
    statements = ledger.statements(JANUARY)
    assert [row["member"] for row in rows(statements)] == ["'=1+1", "<b>Ben</b>", 'Cal, "C"']
    assert "<b>" not in page(statements, BEN)
