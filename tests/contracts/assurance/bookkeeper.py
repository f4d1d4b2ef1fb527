"""A community's books as its parties know them, kept apart from the chain and held against it."""

from collections import Counter, defaultdict

import numpy as np

from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT
from commonwatt.model.rule import settle
from commonwatt.model.units import MAX_WH, total


class Bookkeeper:
    def __init__(self, world, token):
        self._world, self._token = world, token
        self.paid_nano = Counter()
        """By account: all that came in, less all that went out and all that was invoiced."""
        self.earned_nano, self.gaps = {}, {}
        """By period: each account's credit, and the members that owe a reading."""
        self.peak_nano = defaultdict(Counter)
        """By period: the most that each member has owed in any version."""
        self.hold_nano = {}
        """By period: what each member's missing readings could have cost."""
        self.final = set()

    @property
    def accounts(self):
        return [*range(len(self._world.keys)), GRID_ACCOUNT, COMMUNITY_ACCOUNT]

    def balance_nano(self, account, periods=None):
        periods = self.earned_nano if periods is None else periods
        return self.paid_nano[account] + sum(self.earned_nano[p][account] for p in periods)

    def free_nano(self, account):
        """Its final balance, less all that it has owed since and all that its gaps could cost."""
        open_periods = self.earned_nano.keys() - self.final
        owed_nano = sum(
            max(self.peak_nano[p][account], -self.earned_nano[p][account]) for p in open_periods
        )
        held_nano = sum(self.hold_nano[p][account] for p in self.gaps if account in self.gaps[p])
        return self.balance_nano(account, self.final) - owed_nano - held_nano

    def book(self, period, tariff, share_bp, readings, trades, missing_slots):
        bills = settle(self._world.terms.rule, tariff, readings, trades, share_bp)
        charges = Counter(dict(enumerate(total(bills.charge_nano, axis=1).tolist())))
        earned = Counter({member: -nano for member, nano in charges.items()})
        earned[GRID_ACCOUNT] = total(bills.grid_nano)
        earned[COMMUNITY_ACCOUNT] = total(bills.community_nano)
        self.earned_nano[period] = earned
        self.peak_nano[period] |= charges
        self.gaps[period] = set(np.flatnonzero(missing_slots).tolist())
        shared, fee = tariff.shared_micro[tariff.is_fixed], tariff.fee_micro[tariff.is_fixed]
        dearest = int(
            max(0, *tariff.import_micro, *-tariff.export_micro, *(shared + fee), *-shared)
        )
        holds = (int(slots) * MAX_WH * dearest for slots in missing_slots)
        self.hold_nano[period] = Counter(dict(enumerate(holds)))

    def check_promises(self, tally, tariff, readings):
        """Of the contract's own tally, and with no help from the rule."""
        rule, buy, sell = self._world.terms.rule, tariff.import_micro, tariff.export_micro
        demand, supply = readings.import_wh.sum(axis=0), readings.export_wh.sum(axis=0)
        shared = np.minimum(demand, supply) * tariff.is_open
        if rule.grid_billed_by == "retailer":
            assert tally.grid_nano == 0
        elif rule.key == "dynamic":
            assert tally.grid_nano == ((demand - shared) * buy - (supply - shared) * sell).sum()
        is_plain = not rule.has_use_charges and rule.grid_billed_by == "community"
        if is_plain and not tariff.is_outside_band.any():
            alone_nano = (readings.import_wh * buy - readings.export_wh * sell).sum(axis=1)
            assert (tally.charge_nano <= alone_nano).all()
        assert not np.array(tally.charge_nano)[~readings.present.any(axis=1)].any()

    def check(self):
        held = self._world.deployment.balances()
        balances = [*held.member_nano, held.grid_nano, held.community_nano]
        assert sum(balances) + held.cash_nano == 0
        assert balances == [self.balance_nano(account) for account in self.accounts]
        if self._token is not None:
            self._check_solvency()

    def _check_solvency(self):
        contract = self._world.deployment.links.accounts
        deposits, claims, collected_nano, held = self._token.purses(contract, self.accounts)
        assert sum(claims) == collected_nano
        # All that is collected is shared out at once, but for rounding.
        assert 0 <= collected_nano < len(claims)
        assert held == self._token.erc20.units(sum(deposits) + collected_nano)
        for account, deposit_nano, claim_nano in zip(self.accounts, deposits, claims, strict=True):
            assert deposit_nano + claim_nano == self.balance_nano(account, self.final)
            # Nothing but its own final bills and its own withdrawals eats into a deposit.
            spent_nano = sum(max(-self.earned_nano[p][account], 0) for p in self.final)
            assert deposit_nano >= max(self.paid_nano[account] - spent_nano, 0)
