from dataclasses import astuple, replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.model.month import Month
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH
from commonwatt.reports.statements.charges import apportion, itemise
from commonwatt.reports.statements.file_names import page_names
from commonwatt.reports.statements.vat import Rates, VatRates
from commonwatt.reports.wording import CENT_NANO, cents
from tests.reports.made_up import VIENNA, local, results_of, three_neighbours

RULES = [
    Rule(),
    Rule(seller_share=30, grid_billed_by="retailer"),
    Rule(tie_line_micro=20_000, exponent=2),
    Rule(tie_line_micro=500, grid_billed_by="retailer"),
]


def items(charges):
    return [
        astuple(getattr(charges, name))
        for name in ("from_neighbours", "from_grid", "fee", "to_neighbours", "to_grid")
    ]


def test_the_worked_example():
    ana, ben, _ = (replace(one, rates=Rates(Decimal(20))) for one in itemise(three_neighbours()))
    # Ben: 400 kWh at 0.090 and 225 at the pool's 0.101; 75 from the grid; the fee on 625.
    assert items(ben)[:3] == [
        (625_000, 93_960, 5873),
        (75_000, 162_000, 1215),
        (625_000, 10_000, 625),
    ]
    assert (ben.total_cents, ben.vat_cents) == (7713, 1543)
    assert items(ana)[3] == (1_000_000, 96_600, -9660)
    assert (ana.total_cents, ana.vat_cents) == (-9660, 0)


def test_energy_that_a_retailer_bills_is_listed_but_not_charged():
    ben = itemise(three_neighbours(Rule(grid_billed_by="retailer")))[1]
    assert astuple(ben.from_grid) == (75_000, None, 0)
    assert ben.total_cents == 7713 - 1215


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("most_wh", "most_micro"), [(3000, 400_000), (MAX_WH, MAX_PRICE_MICRO)])
def test_items_add_up_and_each_is_its_energy_times_its_price(rule, most_wh, most_micro):
    rng = np.random.default_rng(1)
    shape = (40, 24)
    readings = Readings(*rng.integers(0, most_wh, (2, *shape)), np.ones(shape, bool))
    prices = rng.integers(-most_micro // 4, most_micro, (2, 24))
    tariff = Tariff(*prices, rng.integers(0, most_micro // 10, 24))
    timeline = Timeline(local("2024-06-03"), 3600, 24)
    results = results_of(
        map(str, range(40)), timeline, readings.only(rng.random(shape) < 0.9), None, rule, tariff
    )
    for member, charges in enumerate(itemise(results)):
        assert charges.total_nano == sum(map(int, results.bills.charge_nano[member]))
        assert (
            sum(amount for *_, amount in items(charges)) + charges.usage_cents
            == charges.total_cents
        )
        drawn_wh = charges.from_neighbours.energy_wh + charges.from_grid.energy_wh
        assert drawn_wh == results.readings.import_wh[member].sum()
        for (wh, price, amount), sign in zip(items(charges), (1, 1, 1, -1, -1), strict=True):
            slack_nano = CENT_NANO + wh + abs(price or 0)
            assert abs(sign * wh * (price or 0) - amount * CENT_NANO) <= slack_nano


@given(st.lists(st.integers(-10 * CENT_NANO, 10 * CENT_NANO) | st.just(CENT_NANO // 2), max_size=7))
def test_apportioning_moves_no_amount_by_a_whole_cent(amounts):
    shares = apportion(amounts, cents(sum(amounts)))
    assert sum(shares) == cents(sum(amounts))
    assert all(abs(s * CENT_NANO - a) < CENT_NANO for s, a in zip(shares, amounts, strict=True))


def test_months_are_local():
    timeline = Timeline(local("2023-09-30"), 3600, 24 * 40)
    assert Month.parse("2023-10").span(timeline, VIENNA) == slice(24, 24 + 31 * 24 + 1)
    assert Month.parse("2023-08").span(timeline, VIENNA) == slice(0, 0)
    assert str(Month.parse("2023-12").plus(1)) == "2024-01"


def test_vat_can_begin_and_change():
    rates = VatRates.parse(["2024-07=20%", "2024-01=5.5"])
    months = ["2023-12", "2024-01", "2024-06", "2024-07"]
    assert [str(rates.percent(Month.parse(m))) for m in months] == ["0", "5.5", "5.5", "20"]


@pytest.mark.parametrize(
    "texts", [["-1"], ["100"], ["nan"], ["2024-13=5"], ["=5"], ["5", "6"], [""]]
)
def test_bad_rates(texts):
    with pytest.raises(ValueError, match=r"is not a|starts when"):
        VatRates.parse(texts)


def test_file_names_are_safe_and_distinct():
    names = ["ana", "Ben", "ben", "../x", "..\\x", "_x.3", "CON", "李" * 300, "李" * 301, "", "Zoë"]
    pages = page_names(names, Month.parse("2023-08"))
    assert pages[:4] == [f"2023-08-{stem}.html" for stem in ("ana", "Ben.1", "ben.2", "_x.3")]
    assert pages[-1] == "2023-08-Zoë.html"
    assert len({page.casefold() for page in pages}) == len(names)
    assert all(len(page.encode()) < 255 and not set(page) & set('/\\:*?"<>|') for page in pages)
