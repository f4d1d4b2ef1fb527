from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades, invalid_trades
from commonwatt.model.units import MICRO, total
from tests.model.cases import (
    EXAMPLES,
    RULES,
    grid_only_nano,
    grid_take_if_all_is_shared,
    random_case,
)
from tests.model.plain_rule import settle_case


def bills_of(case):
    return settle(case.rule, case.tariff, case.readings, case.trades)


def cases(rule):
    return [random_case(seed, rule, members=2 + seed % 7, slots=12) for seed in range(40)]


@pytest.mark.parametrize(("case", "expected"), EXAMPLES)
def test_the_worked_example(case, expected):
    assert bills_of(case).bill_nano[:, 0].tolist() == expected


def test_the_cases_reach_the_awkward_corners():
    sample = cases(Rule())
    assert all(not invalid_trades(case.trades, case.orders, case.tariff) for case in sample)
    assert sum((~case.tariff.is_open).sum() for case in sample) > 50
    assert sum((case.trades.price_micro < 0).sum() for case in sample) > 50
    assert sum((~case.readings.present).sum() for case in sample) > 50
    assert sum((bills_of(case).delivered_wh < case.trades.wh).sum() for case in sample) > 50
    assert {bills_of(case).bill_nano.dtype for case in sample} == {np.dtype(object), np.dtype("i8")}


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_it_equals_the_plain_rule_and_the_accounts_sum_to_zero(rule):
    for case in cases(rule):
        bills = bills_of(case)
        charges, grid = zip(*settle_case(case), strict=True)
        assert bills.charge_nano.T.tolist() == list(charges)
        assert bills.grid_nano.tolist() == list(grid)
        assert total(bills.charge_nano) == total(bills.grid_nano) + total(bills.community_nano)


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_all_that_can_be_shared_is_shared(rule):
    for case in cases(rule):
        bills, readings = bills_of(case), case.readings
        could = np.minimum(readings.import_wh.sum(axis=0), readings.export_wh.sum(axis=0))
        assert (bills.shared_wh == could * case.tariff.is_open).all()
        for shares in (bills.shared_in_uwh, bills.shared_out_uwh):
            lost = bills.shared_wh * MICRO - shares.sum(axis=0)
            assert ((lost >= 0) & (lost < len(shares))).all()
        if rule.grid_billed_by == "community":
            assert bills.grid_nano.tolist() == grid_take_if_all_is_shared(case)


@pytest.mark.parametrize("seller_share", [0, 37, 50, 100])
def test_nobody_pays_more_than_with_the_grid_alone(seller_share):
    for case in cases(Rule(seller_share=seller_share)):
        bills = bills_of(case)
        assert (bills.grid_only_nano == grid_only_nano(case)).all()
        assert (bills.bill_nano <= bills.grid_only_nano).all()


def test_a_missing_reading_takes_no_part():
    for case in cases(Rule(tie_line_micro=900, exponent=2)):
        others = np.arange(len(case.readings.present))[:, None] > 0
        without = bills_of(replace(case, readings=case.readings.only(others), trades=Trades.of()))
        readings = Readings(*(a[1:] for a in vars(case.readings).values() if a is not None))
        absent = settle(case.rule, case.tariff, readings, Trades.of())
        assert not without.bill_nano[0].any()
        assert (without.bill_nano[1:] == absent.bill_nano).all()


def test_the_whole_cost_does_not_depend_on_who_bills_the_grid():
    for case in cases(RULES["retailer"]):
        together = replace(case, rule=replace(case.rule, grid_billed_by="community"))
        assert (bills_of(case).bill_nano == bills_of(together).bill_nano).all()


def test_a_large_community_does_not_overflow():
    imports = np.full((1000, 1), 30_000)
    readings = Readings(imports, 0 * imports, imports > 0)
    bills = settle(Rule(exponent=3), Tariff.flat(1, 400_000, 50_000), readings, Trades.of())
    assert set(bills.bill_nano[:, 0]) == {30_000 * 400_000}


def test_shared_energy_keeps_its_fractions():
    imports, exports = np.array([[1], [2], [0]]), np.array([[0], [0], [1]])
    readings = Readings(imports, exports, imports >= 0)
    bills = settle(Rule(), Tariff.flat(1, 2, 1), readings, Trades.of())
    assert bills.shared_in_uwh[:2, 0].tolist() == [int(Fraction(n, 3) * MICRO) for n in (1, 2)]


def test_totals_are_exact_beyond_int64():
    assert total(np.full((3, 4), 2**62)) == 12 * 2**62
    assert total(np.full((3, 4), 2**62), axis=1).tolist() == [2**64] * 3
