from collections import Counter

from commonwatt.model.rule import Rule
from tests.contracts.assurance.quick_node import quick_node
from tests.contracts.assurance.walk import Walk
from tests.tools import require

PERIODS, DEEDS_IN_A_PERIOD = 10, 14
WALKS = [
    (0, None, Rule(), 2, "equilibrium"),
    (1, 0, Rule(), 1, "equilibrium"),
    (2, 6, Rule(70, 20_000, 2), 2, "equilibrium"),
    (3, 18, Rule(grid_billed_by="retailer", key="operator"), 2, "pool"),
    (4, None, Rule(key="static"), 2, "pool"),
]
EVERY_DEED = {
    *("trade", "order beyond the credit limit", "meter", "settle", "settle a part", "settle again"),
    *("correct", "correct too late", "correct what only the provider can"),
    *("correct a tariff", "correct a tariff that is fixed", "transfer", "invoice"),
    *("admit", "remove", "countersign", "trim", "hand over"),
    *("replace keys", "veto keys", "withdraw a proposal", "enforce keys", "restore keys"),
    *("deposit", "finalise", "excuse", "withdraw a deposit", "withdraw credit"),
}


def test_promises_and_solvency_hold_after_every_step():
    require("anvil")
    done = Counter()
    with quick_node() as node:
        for arguments in WALKS:
            done += take_a_walk(node, *arguments)
    assert EVERY_DEED - done.keys() == set()


def take_a_walk(node, seed, decimals, rule, slots, market):
    """Returns how often each deed was done."""
    walk = Walk(node, seed, decimals, rule, slots, market)
    deeds = walk.deeds()
    for period in range(PERIODS):
        walk.trade(period)
        walk.meter()
        for _ in range(DEEDS_IN_A_PERIOD):
            walk.pick(deeds)()

    walk.advance_to(walk.world.terms.corrections_by(PERIODS, 0))
    while walk.settle():
        pass
    assert len(walk.books.earned_nano) == PERIODS
    if walk.token:
        wind_up(walk)
    assert walk.world.audit().findings == (), seed
    return walk.done


def wind_up(walk):
    """Once the debtors have paid, everybody gets all that it is owed."""
    books = walk.books
    while len(books.final) < PERIODS:
        walk.finalise()
    for member in range(len(walk.world.keys)):
        walk.excuse(member)
    for account in books.accounts:
        if books.balance_nano(account) < 0:
            walk.deposit(account, -books.balance_nano(account))
    for account in books.accounts:
        walk.withdraw(account)
        assert 0 <= books.balance_nano(account) < walk.token.erc20.step_nano
