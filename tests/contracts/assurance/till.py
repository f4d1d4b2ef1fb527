"""A world that pays in a token."""

from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.state.records import PaymentTerms
from commonwatt.ledger.state.terms import NO_CREDIT_LIMIT
from commonwatt.model.units import NANO
from tests.contracts.assurance.mock_token import MockToken
from tests.contracts.world import World, readings_of

# Ana earns 101, Ben owes 111 for her energy and 162 for the grid's, and Cal does nothing.
DAY = readings_of([(0, 10**6), (0, 0)], [(10**6, 0), (10**6, 0)], [(0, 0), (0, 0)])
ANA, BEN, CAL = range(3)


class Till:
    """Amounts are in whole tokens."""

    def __init__(self, node, decimals=6, **terms):
        self.token, self.one = MockToken(node, decimals), 10**decimals
        payment = PaymentTerms(token=self.token.address, credit_limit_nano=NO_CREDIT_LIMIT)
        self.world = World(node, payment=payment, **terms)
        self.accounts, self.payer = self.world.deployment.accounts, self.world.stranger
        self.token.mint(self.payer.address, 2**200)
        self.world.send(self.token.erc20.approve(self.accounts.address, 2**200), by=self.payer)

    def deposit(self, account, amount, extra_units=0):
        call = self.accounts.call("deposit", account, amount * self.one + extra_units)
        self.world.send(call, by=self.payer)

    def withdraw(self, account, amount, by=None):
        call = self.accounts.call("withdraw", account, amount * self.one)
        self.world.send(call, by=by or self.world.keys[account])

    def withdrawable(self, *accounts):
        return [self.accounts.read("withdrawableNano", account) / NANO for account in accounts]

    def appoint_treasurer(self):
        treasurer = Key.simulated(0, "treasurer")
        self.world.relay.hand_over("treasurer", treasurer.address)
        return treasurer

    def close(self, period, tally):
        self.world.advance_to(self.world.terms.corrections_by(period, 0))
        self.world.relay.finalise(period, tally)
