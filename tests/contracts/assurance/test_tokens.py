import pytest

from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT
from commonwatt.model.units import NANO
from tests.contracts.assurance.till import ANA, BEN, CAL, DAY, Till
from tests.contracts.world import World, refused


@pytest.mark.parametrize("decimals", [0, 6, 9, 18, 36])
def test_credit_comes_only_out_of_final_bills_that_were_collected(node, decimals):
    till = Till(node, decimals)
    till.deposit(CAL, 1000)
    till.deposit(BEN, 40)
    tally = till.world.pool(0, DAY)
    assert till.withdrawable(ANA, BEN, CAL) == [0, 0, 1000]
    with refused("NotFinal"):
        till.world.relay.finalise(0, tally)

    till.close(0, tally)
    with refused("AlreadyFinalised"):
        till.world.relay.finalise(0, tally)
    # Ben's 40 pay 40 of his 273, and so each creditor gets that part of its claim.
    with refused("AboveWithdrawable", withdrawableNano=101 * 40 * NANO // 273):
        till.withdraw(ANA, 15)
    till.withdraw(ANA, 14)
    assert till.withdrawable(CAL) == [1000]

    till.deposit(BEN, 240)
    assert till.withdrawable(ANA, BEN, GRID_ACCOUNT, COMMUNITY_ACCOUNT) == [87, 7, 162, 10]
    for account, amount in ((ANA, 87), (BEN, 7), (CAL, 1000)):
        till.withdraw(account, amount)
    for account, amount in ((GRID_ACCOUNT, 162), (COMMUNITY_ACCOUNT, 10)):
        till.withdraw(account, amount, by=till.world.operator)
    assert till.token.erc20.balance_of(till.world.keys[ANA].address) == 101 * till.one
    assert till.token.erc20.balance_of(till.accounts.address) == 0
    assert till.world.audit().findings == ()


@pytest.mark.parametrize("habit", [{"fee_percent": 1}, {"surcharge_percent": 1}])
def test_a_token_that_keeps_a_fee_is_refused(node, habit):
    till = Till(node)
    till.token.charge(**habit)
    with refused("TokenKeepsFee"):
        till.deposit(ANA, 100)


def test_amounts_that_the_accounts_cannot_hold_are_refused(node):
    till = Till(node, 18)
    for account, amount, extra_units, error in (
        (ANA, 0, 0, "BadAmount"),
        (ANA, 1, 1, "BadAmount"),
        (ANA, 2**96, 0, "BadAmount"),
        (3, 1, 0, "UnknownAccount"),
    ):
        with refused(error):
            till.deposit(account, amount, extra_units)
    with refused("AboveWithdrawable"):
        till.withdraw(ANA, 2**190)


def test_each_account_has_one_owner(node):
    till = Till(node)
    world = till.world
    for account in (ANA, GRID_ACCOUNT, COMMUNITY_ACCOUNT):
        till.deposit(account, 5)
    for key in (world.operator, world.provider, world.meters[ANA], world.keys[BEN], till.payer):
        with refused("NotAllowed"):
            till.withdraw(ANA, 1, by=key)
    for account in (GRID_ACCOUNT, COMMUNITY_ACCOUNT):
        with refused("NotHolder"):
            till.withdraw(account, 1, by=world.keys[ANA])


def test_the_two_ways_to_pay_exclude_each_other(node):
    with refused("WrongPaymentMode"):
        Till(node).world.relay.record_payment(ANA, NANO, b"a" * 32)
    banked = World(node)
    for function in ("deposit", "withdraw"):
        with refused("WrongPaymentMode"):
            banked.send(banked.deployment.accounts.call(function, ANA, 1), by=banked.keys[ANA])


def test_withholding_a_reading_holds_credit_back_even_after_the_window(node):
    till = Till(node)
    world = till.world
    till.deposit(BEN, 1000)
    earning = world.pool(0, DAY)
    world.relay.publish_tariff(1, world.tariff())
    world.meter(1, DAY, [BEN, CAL])
    till.close(0, earning)
    withheld = world.settle(1)
    assert till.withdrawable(ANA) == [0]
    with refused("NothingToExcuse"):
        world.send(till.accounts.call("excuseGaps", ANA))

    world.advance_to(world.terms.corrections_by(2, 0))
    world.relay.finalise(1, withheld)
    assert till.withdrawable(ANA) == [0]
    with refused("NotHolder"):
        world.send(till.accounts.call("excuseGaps", ANA), by=world.keys[ANA])
    world.send(till.accounts.call("excuseGaps", ANA))
    assert till.withdrawable(ANA) == [101]
