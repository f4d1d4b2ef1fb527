"""Every party of a small community, acting at random. The books are checked after each step."""

from collections import Counter

import numpy as np

from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.contracts.follower import Follower
from commonwatt.ledger.contracts.signing import signature_to_abi
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import Founded, PaymentTerms
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT, Keys
from commonwatt.model.trading import Trades
from commonwatt.model.units import MAX_WH, NANO
from tests.contracts.assurance.bookkeeper import Bookkeeper
from tests.contracts.assurance.made_up import some_orders, some_readings, some_tariff, some_trades
from tests.contracts.assurance.mock_token import MockToken
from tests.contracts.assurance.parts import one_part
from tests.contracts.world import World, refused

CREDIT_LIMIT_NANO = NANO // 10


class Walk:
    def __init__(self, node, seed, decimals, rule, slots):
        self.rng, self.done = np.random.default_rng(seed), Counter()
        self.token = None if decimals is None else MockToken(node, decimals)
        payment = PaymentTerms(
            token=self.token.address if self.token else NO_ADDRESS,
            credit_limit_nano=CREDIT_LIMIT_NANO,
        )
        windows = {"reading_window": 3600 * slots, "correction_window": 3600 * slots}
        self.world = World(node, 4, slots, rule, payment=payment, part_slots=1, **windows)
        self.books = Bookkeeper(self.world, self.token)
        self.accounts = self.world.deployment.accounts
        self.tariffs, self.trades, self.rows, self.begun = {}, {}, {}, {}
        self._follower = Follower(self.world.deployment)
        self.holders = {}
        for number, role in enumerate(("treasurer", GRID_ACCOUNT, COMMUNITY_ACCOUNT), 2):
            self.holders[role] = Key.simulated(0, f"holder {number}")
            self._send("community", "handOver", number, self.holders[role].address)
        self.step("found")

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

    def trade(self, period):
        world, schedule = self.world, self.world.schedule
        tariff = self.tariffs[period] = some_tariff(self.rng, schedule.period_slots)
        world.open_book(period, tariff)
        self.advance_to(schedule.start(period - 1))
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
            self._post(period, awaited, 1, False, "meter")

    def correct(self):
        over = [period for period in self.tariffs if self.world.schedule.end(period) <= self.now]
        if (period := self.pick(over[-3:])) is None:
            return
        member = int(self.pick(np.flatnonzero(self.mirror.enrolled(period).any(axis=1))))
        rank = self.mirror.period(period).readings.get(member, (0,))[0]
        by_provider = bool(rank >= 2**16 or self.rng.random() < 0.5)
        if self._is_closed(period):
            with refused("CorrectionsClosed"):
                self._post(period, [member], rank % 2**16 + 1, by_provider, "correct")
            self.step("correct too late")
        else:
            self._post(period, [member], rank % 2**16 + 1, by_provider, "correct")

    def settle(self):
        """One part. Returns whether any was due."""
        period = self.pick(p for p in self.tariffs if self.mirror.is_due(p, self.now))
        if period is None:
            return False
        tariff, settling = self.tariffs[period], self.mirror.settling(period)
        if period not in self.begun:
            nothing = cells.missing_row(self.world.terms.period_slots)
            rows = [self.rows.get((period, m), nothing) for m in range(len(self.world.keys))]
            self.begun[period] = (cells.unpack_readings(rows), self.mirror.enrolled(period))
        one_part(self.world, settling)
        if settling.next_part + 1 < self.world.terms.parts:
            self.step("settle a part")
            return True
        again = period in self.books.earned_nano
        readings, enrolled = self.begun.pop(period)
        self.books.book(period, tariff, readings, self.trades.get(period, Trades.of()), enrolled)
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
        if not self._is_closed(period) or self.mirror.is_due(period, self.now):
            with refused("NotFinal"):
                self.world.relay.finalise(period, tally)
            return
        self.world.relay_by(self.world.stranger).finalise(period, tally)
        self.books.final.add(period)
        self.step("finalise")

    def transfer(self):
        account, amount_nano = (
            self.pick(self.books.accounts),
            int(self.rng.integers(-NANO, 3 * NANO)),
        )
        treasurer, reference = self.world.relay_by(self.holders["treasurer"]), str(self.done)
        treasurer.record_payment(account, amount_nano, reference)
        with refused("BadReference"):
            treasurer.record_payment(account, amount_nano, reference)
        self.books.paid_nano[account] += amount_nano
        self.step("transfer")

    def deposit(self, account=None, least_nano=None):
        erc20, payer = self.token.erc20, self.world.stranger
        account = self.pick(self.books.accounts) if account is None else account
        steps = -(-(least_nano or int(self.rng.integers(1, 4 * NANO))) // erc20.step_nano)
        units = erc20.units(steps * erc20.step_nano)
        self.token.mint(payer.address, units)
        self.world.send(erc20.approve(self.accounts.address, units), by=payer)
        self._send("accounts", "deposit", account, units, by=payer)
        self.books.paid_nano[account] += steps * erc20.step_nano
        self.step("deposit")

    def withdraw(self, account=None):
        """All that the contract allows, for one account if it is named."""
        erc20, books, everything = self.token.erc20, self.books, account is not None
        account = account if everything else self.pick(books.accounts)
        owner = self.holders.get(account) or self.world.keys[account]
        steps = self.accounts.read("withdrawableNano", account) // erc20.step_nano
        with refused("AboveWithdrawable"):
            too_many = erc20.units((steps + 1) * erc20.step_nano)
            self._send("accounts", "withdraw", account, too_many, by=owner)
        if not steps:
            return
        if not everything and self.rng.random() < 0.5:
            steps = int(self.rng.integers(1, steps + 1))
        amount_nano, deposit_nano = (
            steps * erc20.step_nano,
            self.accounts.read("purseOf", account)[0],
        )
        assert amount_nano <= min(
            books.balance_nano(account), books.balance_nano(account, books.final)
        )
        assert amount_nano <= deposit_nano or not books.lacks_readings(account)
        owned = erc20.balance_of(owner.address)
        self._send("accounts", "withdraw", account, erc20.units(amount_nano), by=owner)
        assert erc20.balance_of(owner.address) == owned + erc20.units(amount_nano)
        books.paid_nano[account] -= amount_nano
        self.step("withdraw credit" if amount_nano > deposit_nano else "withdraw a deposit")

    def excuse(self, member=None):
        member = self.pick(range(len(self.world.keys))) if member is None else member
        lost = [self.books.gaps[p] for p in self.books.final if member in self.books.gaps[p]]
        if not lost:
            with refused("NothingToExcuse"):
                self._send("accounts", "excuseGaps", member, by=self.holders["treasurer"])
            return
        self._send("accounts", "excuseGaps", member, by=self.holders["treasurer"])
        for members in lost:
            members.remove(member)
        self.step("excuse")

    def come_or_go(self):
        world = self.world
        slot = (self.now - world.terms.genesis) // world.terms.slot_seconds
        if len(world.keys) < world.terms.max_members and self.done["admit"] <= self.done["remove"]:
            world.admit(first_slot=max(slot + int(self.rng.integers(-2, 3)), 0))
            self.step("admit")
        elif self.done["remove"] < 2:
            self._send("community", "remove", self.done["remove"], max(slot, 0) + 3)
            self.step("remove")

    def replace_keys(self):
        world, member = self.world, self.pick(range(len(self.world.keys)))
        key, meter = (Key.simulated(self.done["replace keys"] + 1, use) for use in ("key", "meter"))
        keys = Keys(key=key.address, meter_key=meter.address, capacity_wh=MAX_WH)
        self._send("community", "proposeKeys", member, keys.to_abi())
        digest = world.signing.rekey_digest(member, self.mirror.members[member].nonce, keys)
        consent = signature_to_abi(world.keys[member].sign(digest))
        self._send("community", "replaceKeys", member, keys.to_abi(), consent, by=world.stranger)
        world.keys[member], world.meters[member] = key, meter
        self.step("replace keys")

    def _commit(self, period, order):
        if order.buys and self.books.balance_nano(order.member) < -CREDIT_LIMIT_NANO:
            with refused("OverCreditLimit", member=order.member):
                self.world.relay.commit(period, [order])
            self.done["order beyond the credit limit"] += 1
            return False
        self.world.relay.commit(period, [order])
        return True

    def _post(self, period, members, revision, by_provider, name):
        readings = some_readings(self.rng, self.mirror.enrolled(period), missing=0.04)
        signed = self.world.sign(period, readings, members, revision, by_provider)
        self.world.relay_by(self.world.stranger).post_readings(period, signed)
        self.rows |= {(period, one.member): one.row for one in signed}
        self.step(name)

    def _is_closed(self, period):
        return self.now >= self.world.terms.corrections_by(period, 0)

    def _send(self, contract, function, *arguments, by=None):
        self.world.send(getattr(self.world.deployment, contract).call(function, *arguments), by)

    def _take(self, record):
        if isinstance(record, Founded):
            self.mirror = Mirror(record)
        else:
            self.mirror.apply(record)
