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
    POOL_RULES,
    RULES,
    grid_only_nano,
    grid_take_if_all_is_shared,
    pool_case,
    random_case,
)
from tests.model.plain_rule import settle_case


def bills_of(case):
    return settle(case.rule, case.tariff, case.readings, case.trades, case.share_bp)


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


def pool_cases(rule):
    return [pool_case(seed, rule, members=2 + seed % 7, slots=12) for seed in range(40)]


def three_homes(**allocation):
    """Ana exports 1000 Wh, Ben imports 700 and Cal 100."""
    imports, exports = np.array([[0], [700], [100]]), np.array([[1000], [0], [0]])
    return Readings(imports, exports, imports >= 0, **allocation)


def test_the_worked_example_of_each_key():
    tariff = Tariff.flat(1, 250_000, 60_000, 10_000, shared_micro=110_000)
    dynamic = settle(Rule(), tariff, three_homes(), Trades.of())
    assert dynamic.bill_nano[:, 0].tolist() == [-100_000_000, 84_000_000, 12_000_000]

    halves = np.array([[0], [5000], [5000]])
    static = settle(Rule(key="static"), tariff, three_homes(), Trades.of(), halves)
    assert static.bill_nano[:, 0].tolist() == [-90_000_000, 110_000_000, 12_000_000]
    assert static.shared_wh.tolist() == [600]

    allocated = three_homes(
        shared_in_wh=np.array([[0], [400], [100]]),
        shared_out_wh=np.array([[501], [0], [0]]),
        allocated=np.ones((3, 1), bool),
    )
    operator = settle(POOL_RULES["operator"], tariff, allocated, Trades.of())
    assert operator.charge_nano[:, 0].tolist() == [-55_110_000, 48_000_000, 12_000_000]
    assert operator.bill_nano[:, 0].tolist() == [-85_050_000, 123_000_000, 12_000_000]
    assert operator.community_nano.tolist() == [500 * 10_000 - 110_000]


def test_a_premium_is_divided_by_the_seller_share_and_borne_by_the_community():
    bills = settle(
        Rule(seller_share=75), Tariff.flat(1, 0, 0, -120_000), three_homes(), Trades.of()
    )
    assert bills.bill_nano[:, 0].tolist() == [-800 * 90_000, -700 * 30_000, -100 * 30_000]
    assert bills.community_nano.tolist() == [-800 * 120_000]


def test_the_pools_cases_reach_the_awkward_corners():
    sample = pool_cases(POOL_RULES["static"])
    assert sum((~case.tariff.is_open).sum() for case in sample) > 20
    assert sum(case.tariff.is_outside_band.sum() for case in sample) > 50
    assert sum((case.tariff.fee_micro < 0).sum() for case in sample) > 50
    assert {case.share_bp[:, 0].sum() == 10_000 for case in sample} == {True, False}
    assert {bills_of(case).bill_nano.dtype for case in sample} == {np.dtype(object), np.dtype("i8")}


@pytest.mark.parametrize("rule", POOL_RULES.values(), ids=POOL_RULES)
def test_each_key_equals_the_plain_rule_and_the_accounts_sum_to_zero(rule):
    for case in pool_cases(rule):
        bills = bills_of(case)
        charges, grid = zip(*settle_case(case), strict=True)
        assert bills.charge_nano.T.tolist() == list(charges)
        assert bills.grid_nano.tolist() == list(grid)
        assert total(bills.charge_nano) == total(bills.grid_nano) + total(bills.community_nano)


@pytest.mark.parametrize("rule", POOL_RULES.values(), ids=POOL_RULES)
def test_under_each_key_a_price_within_the_band_leaves_nobody_worse_off(rule):
    for case in pool_cases(rule):
        bills, within = bills_of(case), case.tariff.is_open & ~case.tariff.is_outside_band
        assert (bills.bill_nano <= grid_only_nano(case))[:, within].all()
        assert (bills.shared_in_uwh.sum(axis=0) <= bills.shared_wh * MICRO).all()


def test_shares_can_change_from_one_slot_to_the_next():
    readings = Readings(
        *(np.repeat(wh, 2, axis=1) for wh in list(vars(three_homes()).values())[:3])
    )
    share_bp = np.array([[0, 0], [1250, 9999], [8750, 1]])
    bills = settle(Rule(key="static"), Tariff.flat(2, 2, 1), readings, Trades.of(), share_bp)
    assert (bills.shared_in_uwh // MICRO).tolist() == [[0, 0], [125, 700], [100, 0]]


def test_the_static_key_is_never_applied_without_shares():
    with pytest.raises(ValueError, match="shares"):
        settle(Rule(key="static"), Tariff.flat(1, 2, 1), three_homes(), Trades.of())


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
