"""The operator's part in the genetic dispatch: it sets the tasks and names the winners.

Under `dispatch` every slot with a bid is a contest. Under any market, so is a slot whose plans
would break a limit of the feeder.
"""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np

from commonwatt.grid.network import Network
from commonwatt.household.messages import INTENT, Turn
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.state.genome_mirror import Contest, GenomeMirror
from commonwatt.live.operator.clearing import book_of
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.peers import Peers
from commonwatt.live.runtime.services import Services
from commonwatt.markets.dispatch.contest import Confirm, decide
from commonwatt.markets.dispatch.on_ledger import decided, flow_of, problem_of
from commonwatt.markets.dispatch.relief import broken_slots, relief_task
from commonwatt.markets.dispatch.task import Decided, Task
from commonwatt.markets.market import Market
from commonwatt.model.dispatch import ContestClock, Entry
from commonwatt.model.registry import MARKETS
from commonwatt.model.units import Ints

_log = logging.getLogger(__name__)


class ContestHost:
    def __init__(
        self, services: Services, peers: Peers, market: Market, network: Network, confirm: Confirm
    ) -> None:
        self._services, self._view, self._peers = services, services.view, peers
        self._network, self._members = network.to_bytes(), len(network.connection_node)
        self._market, self._confirm = market, confirm
        self._rounds = market.operator.settings.dispatch.rounds
        self._pool = GenomePool(services.view.deployment)
        self._tasks: tuple[object, dict[int, Task]] = (None, {})
        # Both are compiled or warmed at their first use, which must not fall inside a round.
        flow_of(self._network).solve(np.zeros((1, self._members), np.complex128))
        confirm(np.zeros(self._members, np.complex128))
        peers.listen(INTENT)

    def jobs(self) -> Iterator[Job]:
        view, book = self._view, GenomeMirror(self._view.mirror)
        for period in (view.period + 1, view.period):
            contests = [one for one in book.contests(period).values() if not one.closed]
            if contests and view.now >= contests[0].clock.results_from:
                winners = {one.opened.slot: self._winner(book, one) for one in contests}
                close = partial(self._services.send, self._pool.close(period, winners))
                yield Job(f"name the winners of period {period}", close)
        if not self._knows_everyone():
            return
        if list(book.networks().values())[-1:] != [self._network]:
            publish = partial(self._services.send, self._pool.publish_network(self._network))
            yield Job("publish the feeder's model", publish)
        else:
            yield from self._openings(book, view.period + 1)

    def may_clear(self, period: int) -> bool:
        """Where contests clear the market, a period with a task is cleared only through its own."""
        if self._view.now < ContestClock(self._view.schedule, period).bids_by:
            return False
        if contest := GenomeMirror(self._view.mirror).contests(period).get(0):
            return bool(contest.closed)
        return self._knows_everyone() and not self._tasks_of(period)

    def result(self, period: int) -> Decided | None:
        book = GenomeMirror(self._view.mirror)
        contest = book.contests(period).get(0)
        return decided(book, contest, contest.winner) if contest else None

    def _openings(self, book: GenomeMirror, period: int) -> Iterator[Job]:
        clock = ContestClock(self._view.schedule, period, self._rounds)
        if not clock.bids_by <= self._view.now < clock.round_start(self._rounds):
            return
        opened = book.contests(period)
        tasks = {slot: one for slot, one in self._tasks_of(period).items() if slot not in opened}
        if tasks:
            owners = {owner for task in tasks.values() for owner in task.owners}
            packed = {slot: task.to_bytes() for slot, task in tasks.items()}
            calls = self._pool.enrol(sorted(owners.difference(book.islands())))
            calls += self._pool.open(period, self._rounds, packed)
            yield Job(f"open the contests of period {period}", partial(self._services.send, calls))

    def _tasks_of(self, period: int) -> dict[int, Task]:
        """By slot. They are worked out once, when the bids have closed."""
        occasion = (period, self._view.rewinds)
        if self._tasks[0] != occasion:
            self._tasks = (occasion, self._make_tasks(period))
        return self._tasks[1]

    def _make_tasks(self, period: int) -> dict[int, Task]:
        mirror, seconds = self._view.mirror, self._view.terms.slot_seconds
        net_wh, curtailable_wh = self._intents(period)
        flow, tariff = flow_of(self._network), mirror.period(period).tariff
        broken = broken_slots(flow, net_wh, seconds)
        if broken.any():
            _log.info("period %d: plans break a feeder limit in %d slots", period, broken.sum())
        curtailable_wh *= broken
        if MARKETS[mirror.description.market].has_contests and tariff:
            book = book_of(mirror, period, tariff)
            tasks = {0: self._market.contest(book, net_wh[:, 0], curtailable_wh[:, 0])}
        else:
            tasks = {
                slot: relief_task(flow, seconds, net_wh[:, slot], curtailable_wh[:, slot])
                for slot in np.flatnonzero(broken).tolist()
            }
        return {slot: task for slot, task in tasks.items() if task}

    def _intents(self, period: int) -> tuple[Ints, Ints]:
        """[member, slot] of planned and of curtailable Wh. A silent member counts by its order."""
        mirror, start = self._view.mirror, self._view.schedule.start(period)
        net_wh = mirror.orders(period).wh
        curtailable_wh = np.zeros_like(net_wh)
        for bid in GenomeMirror(mirror).bids(period):
            net_wh[bid.member] += bid.max_wh * (net_wh[bid.member] < 0)
        for number, member in enumerate(mirror.members):
            # Round 1 is the plan as revised after clearing.
            first, revised = (self._peers.heard(INTENT, Turn(start, at), number) for at in (0, 1))
            said = revised or first
            if said and len(said.net_wh) == len(said.curtailable_wh) == net_wh.shape[1]:
                most_wh = member.meter.capacity_wh
                net_wh[number] = np.clip(said.net_wh, -most_wh, most_wh)
                curtailable_wh[number] = np.clip(-net_wh[number], 0, said.curtailable_wh)
        enrolled = mirror.enrolled(period)
        return net_wh * enrolled, curtailable_wh * enrolled

    def _winner(self, book: GenomeMirror, contest: Contest) -> Entry | None:
        winner = decide(problem_of(book, contest), contest.entries, self._confirm)
        if winner is None:
            _log.warning(
                "period %d, slot %d: no genome is feasible, so the safe setting is used",
                *(contest.opened.period, contest.opened.slot),
            )
        return winner

    def _knows_everyone(self) -> bool:
        knows = len(self._view.mirror.members) == self._members
        problem = (
            "a member is missing from the feeder's model, so no contest is held: add its bus "
            "under [grid.buses], and restart the operator with the latest deployment file"
        )
        self._services.health.report("the feeder's model", None if knows else problem)
        return knows
