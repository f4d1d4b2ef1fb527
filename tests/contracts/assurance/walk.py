"""Every party of a small community, acting at random. The books are checked after each step."""

from collections import Counter

import numpy as np

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.contracts.follower import Follower
from commonwatt.ledger.contracts.relay import Invoice
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import PROVIDER_RANK, Founded, PaymentTerms
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT, MIN_KEY_DELAY
from commonwatt.model.trading import Trades
from commonwatt.model.units import NANO
from tests.contracts.assurance.bookkeeper import Bookkeeper
from tests.contracts.assurance.made_up import (
    some_orders,
    some_readings,
    some_shares,
    some_tariff,
    some_trades,
)
from tests.contracts.assurance.mock_token import MockToken
from tests.contracts.assurance.parts import one_part
from tests.contracts.assurance.people import People
from tests.contracts.world import World, refused

CREDIT_LIMIT_NANO = NANO // 10


class Walk:
    def __init__(self, node, seed, decimals, rule, slots, market="equilibrium"):
        self.rng, self.done = np.random.default_rng(seed), Counter()
        self.token = None if decimals is None else MockToken(node, decimals)
        payment = PaymentTerms(
            token=self.token.address if self.token else NO_ADDRESS,
            credit_limit_nano=CREDIT_LIMIT_NANO,
        )
        # The clock is slowed so far that a period's length is the least delay that a token allows.
        windows = dict.fromkeys(("reading_window", "key_delay"), 3600 * slots)
        windows |= {"correction_window": 7200 * slots, "chain_seconds": MIN_KEY_DELAY // 3600}
        self.world = World(node, 4, slots, rule, market, payment=payment, part_slots=1, **windows)
        self.books = Bookkeeper(self.world, self.token)
        self.people = People(self)
        self.accounts = self.world.deployment.accounts
        self.tariffs, self.shares, self.trades, self.rows, self.begun = {}, {}, {}, {}, {}
        self.owed = {}
        """By period and member: for how many slots it had to answer when it last posted."""
        self._follower = Follower(self.world.deployment)
        self.holders = {}
        for role, name in (
            ("treasurer", "treasurer"),
            (GRID_ACCOUNT, "grid_payee"),
            (COMMUNITY_ACCOUNT, "community_payee"),
        ):
            self.holders[role] = Key.simulated(0, name)
            self.world.relay.hand_over(name, self.holders[role].address)
        self.step("found")

    def deeds(self):
        """Whatever may happen at any time, each as often as it should be picked."""
        people = self.people
        deeds = [self.settle] * 8 + [self.correct] * 3 + [self.correct_tariff, people.hand_over]
        deeds += [people.come_or_go, people.trim] + [people.change_keys] * 3
        if self.token:
            return deeds + [self.finalise, self.withdraw] * 4 + [self.deposit] * 2 + [self.excuse]
        return [*deeds, self.transfer, self.invoice, self.correct_tariff]

    def step(self, name):
        head = self._follower.catch_up(self._take, None)
        self.now = self.world.terms.market_time(head.time)
        self.books.check()
        self.done[name] += 1

    def advance_to(self, time):
        self.world.advance_to(time)
        self.step("wait")

    def pick(self, choices):
        choices = list(choices)
        return choices[self.rng.integers(len(choices))] if choices else None

    def is_closed(self, period):
        return self.now >= self.world.terms.corrections_by(period, 0)

    def trade(self, period):
        """Publish a period's tariff. Outside the pool, most periods then have orders."""
        world, schedule = self.world, self.world.schedule
        tariff, share_bp = self.tariffs[period], self.shares[period] = self._some_pricing()
        world.open_book(period, tariff, share_bp)
        self.advance_to(schedule.start(period - 1))
        if not world.terms.max_trades_per_part or self.rng.random() < 0.25:
            return
        free = [not self.mirror.sits_out(period, m) for m in range(len(world.keys))]
        orders = some_orders(self.rng, tariff, self.mirror.enrolled(period).any(axis=1) & free)
        sealed = [order for order in world.seal(period, orders) if self._commit(period, order)]
        self.advance_to(schedule.commit_by(period))
        world.relay.reveal(period, [order for order in sealed if self.rng.random() < 0.9])
        self.advance_to(schedule.reveal_by(period))
        if self.rng.random() < 0.85:
            trades = self.trades[period] = some_trades(self.rng, tariff, self.mirror.orders(period))
            world.relay.post_trades(period, tariff, self.mirror.order_rows(period), trades)
            self.step("trade")

    def meter(self):
        """Most meters of the period that has just ended."""
        period = self.world.schedule.period_at(self.now) - 1
        if period in self.tariffs:
            awaited = [m for m in self.mirror.awaited(period) if self.rng.random() < 0.93]
            self._post(period, awaited, 1, self.world.terms.allocated, "meter")

    def correct(self):
        if (period := self._recent_period()) is None:
            return
        terms = self.world.terms
        member = int(self.pick(np.flatnonzero(self.mirror.enrolled(period).any(axis=1))))
        rank = self.mirror.period(period).readings.get(member, (0,))[0]
        by_provider = bool(rank >= PROVIDER_RANK or self.rng.random() < 0.5)
        is_replaced = rank and self.people.meter_in(period, member) != self.world.meters[member]
        meter_is_out = terms.allocated or is_replaced or self.now >= terms.meters_by(period, 0)
        posting = (period, [member], rank % PROVIDER_RANK + 1, by_provider, "correct")
        if self.is_closed(period):
            with refused("CorrectionsClosed"):
                self._post(*posting)
            self.step("correct too late")
        elif meter_is_out and not by_provider:
            with refused("ProviderOnly"):
                self._post(*posting)
            self.step("correct what only the provider can")
        else:
            self._post(*posting)

    def correct_tariff(self):
        if (period := self._recent_period()) is None:
            return
        tariff, share_bp = self._some_pricing()
        if self.token or self.is_closed(period) or self.mirror.period(period).seals:
            with refused("NotCorrectable"):
                self.world.relay.correct_tariff(period, tariff, cells.shares_of(share_bp))
            self.step("correct a tariff that is fixed")
            return
        self.world.relay.correct_tariff(period, tariff, cells.shares_of(share_bp))
        self.tariffs[period], self.shares[period] = tariff, share_bp
        self.step("correct a tariff")

    def settle(self):
        """One part. Returns whether any was due."""
        period = self.pick(p for p in self.tariffs if self.mirror.is_due(p, self.now))
        if period is None:
            return False
        settling = self.mirror.settling(period)
        if period not in self.begun:
            self.begun[period] = self._as_it_stands(period)
        one_part(self.world, settling)
        if settling.next_part + 1 < self.world.terms.parts:
            self.step("settle a part")
            return True
        again = period in self.books.earned_nano
        tariff, share_bp, readings, missing_slots = self.begun.pop(period)
        trades = self.trades.get(period, Trades.of())
        self.books.book(period, tariff, share_bp, readings, trades, missing_slots)
        self.step("settle again" if again else "settle")
        tally = self.mirror.period(period).versions[-1].tally
        self.books.check_promises(tally, tariff, readings)
        assert set(tally.gaps) == self.books.gaps[period]
        return True

    def finalise(self):
        period = self.pick(self.books.earned_nano.keys() - self.books.final)
        if period is None:
            return
        tally = self.mirror.period(period).versions[-1].tally
        if not self.is_closed(period) or self.mirror.is_due(period, self.now):
            with refused("NotFinal"):
                self.world.relay.finalise(period, tally)
            return
        self.world.relay_by(self.world.stranger).finalise(period, tally)
        self.books.final.add(period)
        self.step("finalise")

    def transfer(self):
        account, treasurer = self.pick(self.books.accounts), self._treasurer()
        transfer = (account, int(self.rng.integers(-NANO, 3 * NANO)), self._reference(), self.now)
        treasurer.record_payment(*transfer)
        with refused("BadReference"):
            treasurer.record_payment(*transfer)
        self.books.paid_nano[account] += transfer[1]
        self.step("transfer")

    def invoice(self):
        member, treasurer = self.pick(range(len(self.world.keys))), self._treasurer()
        invoice = Invoice(member, *self.rng.integers(-NANO, NANO, 2).tolist(), self._reference())
        treasurer.post_invoices([invoice])
        with refused("BadReference"):
            treasurer.post_invoices([invoice])
        self.books.paid_nano[member] -= invoice.vat_nano + invoice.fee_nano
        self.books.paid_nano[COMMUNITY_ACCOUNT] += invoice.vat_nano + invoice.fee_nano
        self.step("invoice")

    def deposit(self, account=None, least_nano=None):
        erc20, payer = self.token.erc20, self.world.stranger
        account = self.pick(self.books.accounts) if account is None else account
        steps = -(-(least_nano or int(self.rng.integers(1, 30 * NANO))) // erc20.step_nano)
        units = erc20.units(steps * erc20.step_nano)
        self.token.mint(payer.address, units)
        self.world.send(erc20.approve(self.accounts.address, units), by=payer)
        before = self.token.purses(self.accounts.address, self.books.accounts)[1]
        self.world.send(self.accounts.call("deposit", account, units), by=payer)
        self.books.paid_nano[account] += steps * erc20.step_nano
        self.step("deposit")
        after = self.token.purses(self.accounts.address, self.books.accounts)[1]
        paid = [
            (claim, claim - left) for claim, left in zip(before, after, strict=True) if claim > 0
        ]
        claims_nano, shared_nano = map(sum, zip((0, 0), *paid, strict=True))
        assert all(
            abs(got - shared_nano * claim // claims_nano) <= len(paid) for claim, got in paid
        )

    def withdraw(self, account=None):
        """All that the contract allows, for one account if it is named."""
        erc20, books, everything = self.token.erc20, self.books, account is not None
        account = account if everything else self.pick(books.accounts)
        owner = self.holders.get(account) or self.world.keys[account]
        deposit_nano = self.accounts.read("purseOf", account)[0]
        most_nano = max(min(deposit_nano, books.free_nano(account)), 0)
        if self.people.is_held(account):
            most_nano = 0
        assert self.accounts.read("withdrawableNano", account) == most_nano
        steps = most_nano // erc20.step_nano
        with refused("AboveWithdrawable"):
            too_many = erc20.units((steps + 1) * erc20.step_nano)
            self.world.send(self.accounts.call("withdraw", account, too_many), by=owner)
        if not steps:
            return
        if not everything and self.rng.random() < 0.5:
            steps = int(self.rng.integers(1, steps + 1))
        amount_nano, owned = steps * erc20.step_nano, erc20.balance_of(owner.address)
        self.world.send(self.accounts.call("withdraw", account, erc20.units(amount_nano)), by=owner)
        assert erc20.balance_of(owner.address) == owned + erc20.units(amount_nano)
        books.paid_nano[account] -= amount_nano
        self.step("withdraw credit" if books.paid_nano[account] < 0 else "withdraw a deposit")

    def excuse(self, member=None):
        member = self.pick(range(len(self.world.keys))) if member is None else member
        lost = [self.books.gaps[p] for p in self.books.final if member in self.books.gaps[p]]
        excuse = self.accounts.call("excuseGaps", member)
        if not lost:
            with refused("NothingToExcuse"):
                self.world.send(excuse, by=self.holders["treasurer"])
            return
        self.world.send(excuse, by=self.holders["treasurer"])
        for members in lost:
            members.remove(member)
        self.step("excuse")

    def _some_pricing(self):
        terms, members = self.world.terms, len(self.world.keys)
        tariff = some_tariff(self.rng, terms.period_slots, terms.is_plain_pool)
        is_static = terms.key == "static"
        return tariff, some_shares(self.rng, members, terms.period_slots) if is_static else None

    def _recent_period(self):
        over = [period for period in self.tariffs if self.world.schedule.end(period) <= self.now]
        return self.pick(over[-4:])

    def _as_it_stands(self, period):
        terms, members = self.world.terms, range(len(self.world.keys))
        nothing = cells.missing_row(terms.period_slots, terms.allocated)
        rows = [self.rows.get((period, member), nothing) for member in members]
        readings = cells.unpack_readings(rows, terms.allocated)
        enrolled = self.mirror.enrolled(period).sum(axis=1)
        owed = [self.owed.get((period, member), enrolled[member]) for member in members]
        if (share_bp := self.shares[period]) is not None:
            share_bp = np.pad(share_bp, ((0, len(members) - len(share_bp)), (0, 0)))
        return self.tariffs[period], share_bp, readings, owed - readings.present.sum(axis=1)

    def _commit(self, period, order):
        if order.buys and self.books.balance_nano(order.member) < -CREDIT_LIMIT_NANO:
            with refused("OverCreditLimit", member=order.member):
                self.world.relay.commit(period, [order])
            self.done["order beyond the credit limit"] += 1
            return False
        self.world.relay.commit(period, [order])
        return True

    def _post(self, period, members, revision, by_provider, name):
        world, enrolled = self.world, self.mirror.enrolled(period)
        readings = some_readings(self.rng, enrolled, missing=0.04)
        rows = cells.pack_readings(readings, world.terms.allocated)
        signed = []
        for member in members:
            key = world.provider if by_provider else self.people.meter_in(period, member)
            signed.append(
                world.signing.sign_reading(key, period, member, rows[member], revision, by_provider)
            )
        world.relay_by(world.stranger).post_readings(period, signed)
        self.rows |= {(period, member): rows[member] for member in members}
        self.owed |= {(period, member): enrolled[member].sum() for member in members}
        self.step(name)

    def _treasurer(self):
        return self.world.relay_by(self.holders["treasurer"])

    def _reference(self):
        return keccak(str(self.done.total()).encode())

    def _take(self, record):
        if isinstance(record, Founded):
            self.mirror = Mirror(record)
        else:
            self.mirror.apply(record)
