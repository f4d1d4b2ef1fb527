"""Committing to the journal's order, revealing it, and placing its bid."""

from collections.abc import Iterator
from functools import partial

from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.contracts.signing import SealedOrder
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.plan import Order, StoredPlan, stored_plan
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.timing import plan_from
from commonwatt.model.dispatch import ContestClock


class Trader:
    def __init__(self, home: Home) -> None:
        self._home, self._view, self._services = home, home.view, home.services

    def jobs(self) -> Iterator[Job]:
        view, services, number = self._view, self._services, self._home.number
        period = view.period + 1
        plan, state = self._plan(period), view.mirror.period(period)
        if plan is None or plan.order is None or state.tariff is None:
            return
        phase, bid = view.schedule.phase(period, view.now), plan.bid
        if number not in state.seals:
            if phase == "commit" and not view.mirror.sits_out(period, number):
                commit = partial(services.relay.commit, period, [self._sealed(period, plan.order)])
                yield Job(f"commit to the order of period {period}", commit)
        elif number not in state.orders:
            if phase == "reveal":
                reveal = partial(services.relay.reveal, period, [self._sealed(period, plan.order)])
                yield Job(f"reveal the order of period {period}", reveal)
        elif bid and bid not in GenomeMirror(view.mirror).bids(period):
            calls = GenomePool(view.deployment, {number: services.key}).place_bids(period, [bid])
            yield Job(f"place the bid of period {period}", partial(services.send, calls))

    def _plan(self, period: int) -> StoredPlan | None:
        """While there is anything to do about it."""
        schedule = self._view.schedule
        if plan_from(schedule, period) <= self._view.now < ContestClock(schedule, period).bids_by:
            return stored_plan(self._services.journal, period)
        return None

    def _sealed(self, period: int, order: Order) -> SealedOrder:
        return self._view.deployment.signing.seal_order(
            self._services.key, period, self._home.number, order.row, order.salt, order.buys
        )
