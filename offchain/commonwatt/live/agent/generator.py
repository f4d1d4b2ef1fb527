"""A household's generator: its own use, and under `dispatch` its learned bid."""

from hashlib import sha256

import numpy as np

from commonwatt.devices.generator.model import Generator
from commonwatt.household.pool_prices import PoolPrices
from commonwatt.inputs.household import HomeGenerator
from commonwatt.ledger.state.period import Settling
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.outcome import outcome_of
from commonwatt.live.agent.plan import Bidding, Kept, plan_of
from commonwatt.markets.dispatch.learning import Learner, Memory
from commonwatt.markets.dispatch.owner import Offer, Owner
from commonwatt.model.rule import Bills
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import Ints

_NOTE = "learner"


class _Learnt(Kept):
    memory: Memory = Memory()
    period: int = -1
    """The last that it has learnt from, so that a correction teaches nothing twice."""


class Generation:
    def __init__(self, home: Home, settings: HomeGenerator) -> None:
        self._home, self._journal = home, home.services.journal
        self._self_supply = settings.self_supply
        self.unit = Generator.of(settings, home.number, home.view.terms.slot_seconds)

    def own_use_wh(self, need_wh: Ints, tariff: Tariff) -> Ints:
        """Its load where no market dispatches it."""
        if not self._self_supply:
            return np.zeros_like(need_wh)
        prices = (tariff.import_micro.tolist(), tariff.export_micro.tolist())
        return -np.array(list(map(self.unit.self_supply_wh, need_wh.tolist(), *prices)), np.int64)

    def offer(self, need_wh: int, tariff: Tariff, pool: PoolPrices) -> Bidding:
        prices = (pool.buy_micro, tariff.floor_micro, tariff.ceiling_micro)
        offer = self._owner(self._learnt).offer(need_wh, *(int(price[0]) for price in prices))
        return Bidding(own_wh=offer.own_wh, strategy=offer.strategy, bid=offer.bid)

    def learn(self, settled: Settling, bills: Bills) -> None:
        period, number, readings = settled.period, self._home.number, settled.readings()
        plan, learnt = plan_of(self._journal, period), self._learnt
        bidding = plan.bidding if plan and period > learnt.period else None
        if bidding and bidding.bid and readings.present[number, 0]:
            owner = self._owner(learnt)
            owner.learn(
                Offer(bidding.own_wh, bidding.strategy, bidding.bid),
                outcome_of(self._home, period, 0).generated_wh,
                int(readings.export_wh[number, 0]),
                settled.trades,
                bills,
            )
            self._journal.keep(_NOTE, _Learnt(memory=owner.learner.memory, period=period))

    @property
    def _learnt(self) -> _Learnt:
        return self._journal.note(_NOTE, _Learnt) or _Learnt()

    def _owner(self, learnt: _Learnt) -> Owner:
        # Seeded by its secret key, so that no rival can foresee its bid.
        seed = int.from_bytes(sha256(b"bids" + self._home.services.key.secret).digest())
        rng = np.random.default_rng([seed, self._home.view.now])
        return Owner(self.unit, Learner(self._home.rules.dispatch, rng, learnt.memory))
