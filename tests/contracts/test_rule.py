"""The settlement rule and its four promises, on the contracts."""

import numpy as np
import pytest

from commonwatt.model.rule import Rule, settle
from commonwatt.model.units import total
from tests.contracts.world import World
from tests.model.cases import (
    EXAMPLES,
    RULES,
    grid_only_nano,
    grid_take_if_all_is_shared,
    random_case,
)
from tests.model.plain_rule import settle_case


class CheckedWorld(World):
    """Checks after every transaction that the accounts sum to zero."""

    def send(self, call, by=None):
        receipt = super().send(call, by)
        if hasattr(self, "deployment"):
            held = self.deployment.balances()
            assert (
                sum(held.member_nano) + held.grid_nano + held.community_nano + held.cash_nano == 0
            )
        return receipt

    def play(self, turn, case):
        # Every other period, because the next one's gate has closed when this one is metered.
        period = 2 * turn
        self.trade(period, case.orders, case.trades, case.tariff)
        self.meter(period, case.readings)
        return self.settle(period)


@pytest.mark.parametrize(("case", "expected"), EXAMPLES)
def test_the_worked_example(node, case, expected):
    world = CheckedWorld(node, period_slots=1, rule=case.rule)
    assert world.play(0, case).charge_nano == expected
    assert world.deployment.balances().member_nano == [-bill for bill in expected]


@pytest.mark.parametrize("part_slots", [17, 7])
@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_bills_equal_the_python_rule_to_the_nano(node, rule, part_slots):
    world = CheckedWorld(node, members=5, period_slots=17, rule=rule, part_slots=part_slots)
    owed = np.zeros(5, object)
    for turn, seed in enumerate((part_slots - 1, 3)):
        case = random_case(seed + 4 * list(RULES.values()).index(rule), rule, members=5, slots=17)
        tally = world.play(turn, case)
        bills = settle(rule, case.tariff, case.readings, case.trades)
        charges, grid = zip(*settle_case(case), strict=True)
        assert tally.charge_nano == total(bills.charge_nano, axis=1).tolist()
        assert tally.charge_nano == [sum(own) for own in zip(*charges, strict=True)]
        assert (tally.grid_nano, tally.community_nano) == (sum(grid), total(bills.community_nano))
        owed += np.array(tally.charge_nano, object)
    assert world.deployment.balances().member_nano == (-owed).tolist()
    assert world.audit().findings == ()


def test_the_promises_hold_in_every_slot(node):
    world = CheckedWorld(node, members=4, period_slots=1, rule=Rule(seller_share=37))
    sample = [random_case(seed, world.terms.rule, members=4, slots=1) for seed in range(16)]
    assert any(not case.tariff.is_open[0] for case in sample)
    assert any((case.trades.price_micro < 0).any() for case in sample)
    assert any(not case.readings.present.all() for case in sample)

    for turn, case in enumerate(sample):
        tally = world.play(turn, case)
        missing = np.flatnonzero(~case.readings.present[:, 0]).tolist()
        assert [tally.grid_nano] == grid_take_if_all_is_shared(case)
        assert (np.array(tally.charge_nano, object) <= grid_only_nano(case)[:, 0]).all()
        assert list(tally.gaps) == missing
        assert not any(tally.charge_nano[member] for member in missing)
