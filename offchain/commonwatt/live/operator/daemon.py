"""The operator: publishes tariffs, clears and settles."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from commonwatt.admin.specification import require_as_deployed
from commonwatt.inputs.household import BrokerSettings
from commonwatt.inputs.load import load_settings
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.keystore import load_key
from commonwatt.ledger.files.labels import Labels
from commonwatt.live.operator import clearing
from commonwatt.live.operator.tariffs import Tariffs
from commonwatt.live.runtime.broker import Broker
from commonwatt.live.runtime.health import Health, serving
from commonwatt.live.runtime.messages import RULES, Rules
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.peers import OPERATOR, Peers, Turn
from commonwatt.live.runtime.services import NODE_TIMEOUT_SECONDS, Pace, Services
from commonwatt.live.runtime.settling import Settler
from commonwatt.markets.equilibrium.game import Link
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.live.operator.contests import ContestHost
    from commonwatt.live.operator.coordination import Coordination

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


class Operator:
    def __init__(
        self, services: Services, peers: Peers, options: OperatorOptions, labels: Labels
    ) -> None:
        self._services, self._peers, self._path = services, peers, options.community
        self._settings = load_settings(options.community)
        require_as_deployed(options.community, self._settings, services.view.mirror)
        self._members = [label.id for label in labels.members]
        self._tariffs = Tariffs(services, options.community, options.deployment)
        self._settler = Settler(services.view, services.relay, delay_seconds=0)
        self._coordination: Coordination | None = None
        self._contest_host = self._make_contest_host(labels)
        self._mechanism = self._make_mechanism(options.workers)

    def announce_rules(self) -> None:
        view = self._services.view
        rules = _rules_of(self._settings, view.terms.slot_seconds / 3600)
        self._peers.say(RULES, Turn(view.now), rules, retain=True)

    def observe(self) -> None:
        """It keeps no books of its own."""

    def act(self) -> None:
        holds = self._services.view.mirror.roles.operator == self._services.key.address
        problem = "the operator's role has passed to another key: restart with that one"
        self._services.health.report("the role", None if holds else problem)
        if self._coordination:
            self._coordination.act()

    def jobs(self) -> Iterator[Job]:
        if self._contest_host:
            yield from self._contest_host.jobs()
        yield from clearing.trade_jobs(self._services, self._mechanism)
        yield from self._tariffs.jobs()
        yield from self._settler.jobs()

    def _make_mechanism(self, workers: Sequence[str]) -> clearing.Mechanism:
        match self._services.view.mirror.description.market:
            case "pool":
                return clearing.pool
            case "auction":
                return clearing.auction(workers)
            case "equilibrium":
                from commonwatt.live.operator.coordination import Coordination

                links, settings = self._links(), self._settings.equilibrium
                self._coordination = Coordination(self._services, self._peers, settings, links)
                return clearing.equilibrium(links)
            case "dispatch":
                if self._contest_host is None:
                    raise InputError(
                        "this deployment has no genome pool, which dispatch needs: deploy again"
                    )
                return self._contest_host.dispatch

    def _make_contest_host(self, labels: Labels) -> "ContestHost | None":
        grid = self._settings.grid
        if not self._services.view.deployment.has_genome_pool:
            if grid:
                _log.warning("%s: [grid] is not checked: it was deployed without one", self._path)
            return None
        if not self._members:
            raise InputError("the deployment has no member: admit one with `commonwatt member add`")
        from commonwatt.grid.network import Network
        from commonwatt.live.operator.contests import ContestHost

        rounds = self._settings.dispatch.rounds
        if grid is None:
            plate = Network.copper_plate(len(self._members))
            return ContestHost(self._services, self._peers, plate, lambda load_va: True, rounds)
        from commonwatt.grid.feeder import open_feeder

        shared = [label.id for label in labels.members if label.owners]
        feeder = open_feeder(grid, self._path, self._members, shared)
        return ContestHost(self._services, self._peers, feeder.network, feeder.confirm, rounds)

    def _links(self) -> list[Link]:
        from commonwatt.markets.equilibrium.participant import stated_links

        def number_of(member: str) -> int:
            if member not in self._members:
                raise InputError(
                    f"{self._path}: equilibrium.links: no member is called {member!r}: correct it"
                )
            return self._members.index(member)

        slot_hours = self._services.view.terms.slot_seconds / 3600
        return stated_links(self._settings.equilibrium, slot_hours, number_of)


def run_operator(options: OperatorOptions) -> None:
    """Until interrupted."""
    deployed, health = DeploymentFile.read(options.deployment), Health("operator")
    key = load_key(options.key)
    deployment = deployed.connect(options.rpc, NODE_TIMEOUT_SECONDS)
    if deployment.community.read("holderOf", 0).lower() != key.address:
        raise InputError(f"{options.key}: this is not the operator's key: name that with --key")
    with ExitStack() as cleanup:
        cleanup.enter_context(serving(health, options.listen, "--listen"))
        services = Services.open(cleanup, deployment, key, options.journal, health, options.pace)
        broker = Broker(options.broker, Path(), f"commonwatt-{deployment.address[2:10]}-op", health)
        peers = Peers(services.view, broker, health, (OPERATOR, key), services.loop.wake)
        operator = Operator(services, peers, options, deployed.labels)
        broker.on_connect(operator.announce_rules)
        services.loop.catch_up(operator)
        broker.connect()
        cleanup.callback(broker.close)
        _log.info("operating %r at %s", deployed.labels.name, deployment.address)
        services.loop.run(operator)


def _rules_of(settings: Settings, slot_hours: float) -> Rules:
    least_wh, most_wh = settings.equilibrium.grid_range_wh(slot_hours)
    shared = {"objective", "horizon_minutes", "step_c"}
    return Rules(
        **(settings.thermal.model_dump(include=shared) if settings.thermal else {}),
        dispatch=settings.dispatch,
        grid_min_wh=least_wh if math.isfinite(least_wh) else None,
        grid_max_wh=most_wh if math.isfinite(most_wh) else None,
    )
