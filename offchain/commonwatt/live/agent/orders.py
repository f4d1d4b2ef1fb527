"""Committing to the journal's order, revealing it, and placing its bid."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from commonwatt.devices.generator.model import curtailable_wh
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.contracts.signing import SealedOrder
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.live.agent.home import Home, as_message
from commonwatt.live.agent.plan import Order, Plan, plan_of
from commonwatt.live.runtime.messages import INTENT, Intent
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.peers import Turn
from commonwatt.live.runtime.timing import plan_from
from commonwatt.model.dispatch import ContestClock


class Trader:
    def __init__(self, home: Home) -> None:
        self._home, self._view, self._services = home, home.view, home.services
        self._declared: int | None = None

    def act(self) -> None:
        """Tell the operator the plan, for its check of the feeder. Before the gate it would give
        the order away."""
        view, period = self._view, self._view.period + 1
        is_due = self._declared != period and view.now >= view.schedule.commit_by(period)
        if is_due and view.deployment.has_genome_pool and (plan := self._plan(period)):
            self._declared = period
            forecast_wh, generated_wh = np.array(plan.forecast_wh), -np.array(plan.generator_wh)
            spare_wh = curtailable_wh(forecast_wh, generated_wh, plan.net_wh)
            intent = Intent(
                net_wh=as_message(plan.net_wh),
                curtailable_wh=as_message(spare_wh * self._home.settings.curtail),
            )
            # Retained, for an operator that is restarted before it needs it.
            self._home.peers.say(INTENT, Turn(view.schedule.start(period)), intent, retain=True)

    def jobs(self) -> Iterator[Job]:
        view, services, number = self._view, self._services, self._home.number
        period = view.period + 1
        plan, state = self._plan(period), view.mirror.period(period)
        if plan is None or plan.order is None or state.tariff is None:
            return
        phase, bid = view.schedule.phase(period, view.now), plan.bidding and plan.bidding.bid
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

    def _plan(self, period: int) -> Plan | None:
        """While there is anything to do about it."""
        schedule = self._view.schedule
        if plan_from(schedule, period) <= self._view.now < ContestClock(schedule, period).bids_by:
            return plan_of(self._services.journal, period)
        return None

    def _sealed(self, period: int, order: Order) -> SealedOrder:
        return self._view.deployment.signing.seal_order(
            self._services.key, period, self._home.number, order.row, order.salt, order.buys
        )
