import pytest

from commonwatt.model.rule import Rule
from tests.contracts.assurance.walk import Walk

PERIODS, DEEDS_IN_A_PERIOD = 12, 12
ALWAYS = {
    "trade",
    "meter",
    "correct",
    "correct too late",
    "settle",
    "settle again",
    "admit",
    "remove",
    "replace keys",
    "order beyond the credit limit",
}
WITH_A_TOKEN = {"deposit", "finalise", "excuse", "withdraw a deposit", "withdraw credit"}


@pytest.mark.parametrize(
    ("seed", "decimals", "rule", "slots"),
    [
        (0, None, Rule(), 2),
        (1, 0, Rule(), 1),
        (2, 6, Rule(70, 20_000, 2), 2),
        (3, 18, Rule(grid_billed_by="retailer"), 2),
    ],
)
def test_promises_and_solvency_hold_after_every_step(node, seed, decimals, rule, slots):
    walk = Walk(node, seed, decimals, rule, slots)
    deeds = [walk.settle] * 7 + [walk.correct] * 3 + [walk.come_or_go, walk.replace_keys]
    if walk.token:
        deeds += [walk.finalise] * 3 + [walk.withdraw] * 4 + [walk.deposit] * 2 + [walk.excuse]
    else:
        deeds += [walk.transfer] * 2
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
    assert walk.done.keys() >= ALWAYS | (WITH_A_TOKEN if walk.token else {"transfer"})
    assert walk.world.audit().findings == ()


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
