"""The operator: publishes tariffs, clears and settles."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel

from commonwatt.admin.specification import require_as_deployed
from commonwatt.household.messages import OPERATOR, RULES, SharedSettings, Turn
from commonwatt.inputs.household import BrokerSettings
from commonwatt.inputs.load import load_settings
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.keystore import load_key
from commonwatt.ledger.files.labels import Labels
from commonwatt.live.operator.clearing import book_of, needs_trades, trade_jobs
from commonwatt.live.operator.tariffs import Tariffs
from commonwatt.live.runtime.broker import Broker
from commonwatt.live.runtime.health import Health, serving
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.peers import Peers
from commonwatt.live.runtime.services import Pace, Services
from commonwatt.live.runtime.settling import Settler
from commonwatt.live.runtime.timing import plan_by, plan_from
from commonwatt.markets.market import Market, Operator
from commonwatt.model.errors import InputError
from commonwatt.model.registry import MARKETS, market_class

if TYPE_CHECKING:
    from commonwatt.grid.feeder import FeederModel
    from commonwatt.live.operator.contests import ContestHost
    from commonwatt.live.operator.envelopes import EnvelopeHost
    from commonwatt.markets.auction.jobs import Jobs, Outcomes, Solver
    from commonwatt.workers.pool import WorkerPool

_NOTE = "search"
# A worker that hangs must leave time to clear without it.
_WORKER_SECONDS = 10

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OperatorOptions:
    community: Path
    deployment: Path
    key: Path
    rpc: str | None
    journal: Path
    broker: BrokerSettings
    workers: Sequence[str]
    listen: str
    pace: Pace
    replay_share: float = 1.0


class _Coordinated(BaseModel):
    """It is done once for a period: a second time would repeat the rounds that were signed."""


class OperatorDaemon:
    def __init__(
        self, services: Services, peers: Peers, options: OperatorOptions, labels: Labels
    ) -> None:
        self._services, self._view, self._peers = services, services.view, peers
        path, description = options.community, services.view.mirror.description
        settings = load_settings(path)
        require_as_deployed(path, settings, services.view.mirror)
        # The audit replays the auction as it was deployed.
        settings = settings.model_copy(update={"auction": description.auction})
        members = tuple(label.id for label in labels.members)
        self._operator = Operator(path, settings, members, _auction_solver(options))
        self._kind = MARKETS[description.market]
        self._market: Market = market_class(description.market)(self._operator)
        for stream in self._market.operator_streams:
            peers.listen(stream)
        self._tariffs = Tariffs(services, path, options.deployment)
        self._settler = Settler(services.view, services.relay, delay_seconds=0)
        self._rules = SharedSettings.of(settings, description.market)
        feeder = self._open_feeder(labels)
        self._contests = self._host_contests(feeder)
        self._envelopes: EnvelopeHost | None = None
        if self._rules.envelopes != "off" and members:
            from commonwatt.live.operator import envelopes

            network = feeder.network if feeder else None
            self._envelopes = envelopes.EnvelopeHost(services, peers, self._rules, network, members)

    def announce_rules(self) -> None:
        self._peers.say(RULES, Turn(self._view.now), self._rules, retain=True)

    def observe(self) -> None:
        """It keeps no books of its own."""

    def act(self) -> None:
        view, journal, period = self._view, self._services.journal, self._view.period + 1
        holds = view.mirror.roles.operator == self._services.key.address
        problem = "the operator's role has passed to another key: restart with that one"
        self._services.health.report("the role", None if holds else problem)
        if self._envelopes:
            self._envelopes.act()

        tariff, deadline = view.mirror.period(period).tariff, plan_by(view.schedule, period)
        is_time = (
            self._market.operator_streams
            and plan_from(view.schedule, period) <= view.now < deadline
        )
        if tariff and is_time and not journal.note(_NOTE, _Coordinated, period):
            journal.keep(_NOTE, _Coordinated(), period)
            book, members = book_of(view.mirror, period, tariff), view.members_in(period)
            task = self._market.coordinate(self._peers, book, members, deadline)
            self._services.loop.start("coordinating", task)

    def jobs(self) -> Iterator[Job]:
        period, contests = self._view.period + 1, self._contests
        if contests:
            yield from contests.jobs()
        if self._kind.has_orders and needs_trades(self._services, period):
            if not self._kind.has_contests:
                yield from trade_jobs(self._services, self._market, period, None)
            elif contests and contests.may_clear(period):
                yield from trade_jobs(self._services, self._market, period, contests.result(period))
        yield from self._tariffs.jobs()
        yield from self._settler.jobs()

    def _open_feeder(self, labels: Labels) -> "FeederModel | None":
        operator = self._operator
        if not (operator.settings.grid and operator.members):
            return None
        from commonwatt.grid.feeder import open_feeder

        shared = [label.id for label in labels.members if label.owners]
        return open_feeder(operator.settings.grid, operator.path, operator.members, shared)

    def _host_contests(self, feeder: "FeederModel | None") -> "ContestHost | None":
        path, members = self._operator.path, self._operator.members
        if not self._view.deployment.has_genome_pool:
            if self._kind.has_contests:
                raise InputError(
                    "this deployment has no genome pool, which its market needs: deploy again"
                )
            if feeder:
                _log.warning("%s: [grid] checks no plans: it was deployed without one", path)
            return None
        if not members:
            raise InputError("the deployment has no member: admit one with `commonwatt member add`")
        from commonwatt.grid.network import Network
        from commonwatt.live.operator.contests import ContestHost

        host = partial(ContestHost, self._services, self._peers, self._market)
        if feeder is None:
            return host(Network.copper_plate(len(members)), lambda load_va: True)
        return host(feeder.network, feeder.confirm)


def _auction_solver(options: OperatorOptions) -> "Solver":
    @cache
    def known_workers() -> "WorkerPool":
        from commonwatt.workers.pool import WorkerPool

        return WorkerPool(options.workers, _WORKER_SECONDS, options.replay_share)

    def solve(jobs: "Jobs") -> "Outcomes":
        with known_workers().afresh() as pool:
            return pool.solve(jobs)

    if options.workers:
        # A wrong address is refused now, and not at the first gate.
        known_workers()
    return solve


def run_operator(options: OperatorOptions) -> None:
    """Until interrupted."""
    deployed, health = DeploymentFile.read(options.deployment), Health("operator")
    key = load_key(options.key)
    deployment = deployed.connect(options.rpc, is_daemon=True)
    if deployment.community.read("holderOf", 0).lower() != key.address:
        raise InputError(f"{options.key}: this is not the operator's key: name that with --key")
    with ExitStack() as cleanup:
        cleanup.enter_context(serving(health, options.listen, "--listen"))
        services = Services.open(cleanup, deployment, key, options.journal, health, options.pace)
        broker = Broker(options.broker, Path(), f"commonwatt-{deployment.address[2:10]}-op", health)
        operator = OperatorDaemon(
            services, services.peers(broker, OPERATOR), options, deployed.labels
        )
        broker.on_connect(operator.announce_rules)
        services.loop.catch_up(operator)
        broker.connect()
        cleanup.callback(broker.close)
        _log.info("operating %r at %s", deployed.labels.name, deployment.address)
        services.loop.run(operator)
