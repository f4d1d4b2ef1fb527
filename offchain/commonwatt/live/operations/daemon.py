"""The operator: publishes tariffs, clears and settles."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from commonwatt.admin.charter import require_as_deployed
from commonwatt.inputs.household import BrokerSettings
from commonwatt.inputs.load import load_settings
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.keystore import load_key
from commonwatt.ledger.files.labels import Labels
from commonwatt.live.operations import clearing
from commonwatt.live.operations.tariffs import Tariffs
from commonwatt.live.runtime.broker import Broker
from commonwatt.live.runtime.health import Health, serving
from commonwatt.live.runtime.messages import RULES, Rules
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.peers import OPERATOR, Peers, Turn
from commonwatt.live.runtime.settling import Settler
from commonwatt.live.runtime.station import NODE_TIMEOUT_SECONDS, Pace, Station
from commonwatt.markets.equilibrium.game import Link
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.live.operations.coordination import Coordination
    from commonwatt.live.operations.umpire import Umpire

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
        self, station: Station, peers: Peers, options: OperatorOptions, labels: Labels
    ) -> None:
        self._station, self._peers, self._path = station, peers, options.community
        self._settings = load_settings(options.community)
        require_as_deployed(options.community, self._settings, station.view.mirror)
        self._members = [label.id for label in labels.members]
        self._tariffs = Tariffs(station, options.community)
        self._settler = Settler(station.view, station.relay, delay_seconds=0)
        self._coordination: Coordination | None = None
        self._umpire = self._make_umpire(labels)
        self._mechanism = self._make_mechanism(options.workers)

    def announce_rules(self) -> None:
        view = self._station.view
        rules = _rules_of(self._settings, view.terms.slot_seconds / 3600)
        self._peers.say(RULES, Turn(view.now), rules, retain=True)

    def observe(self) -> None:
        """It keeps no books of its own."""

    def act(self) -> None:
        holds = self._station.view.mirror.roles.operator == self._station.key.address
        problem = "the operator's role has passed to another key: restart with that one"
        self._station.health.report("the role", None if holds else problem)
        if self._coordination:
            self._coordination.act()

    def jobs(self) -> Iterator[Job]:
        if self._umpire:
            yield from self._umpire.jobs()
        yield from clearing.trade_jobs(self._station, self._mechanism)
        yield from self._tariffs.jobs()
        yield from self._settler.jobs()

    def _make_mechanism(self, workers: Sequence[str]) -> clearing.Mechanism:
        match self._station.view.mirror.description.market:
            case "pool":
                return clearing.pool
            case "auction":
                return clearing.auction(workers)
            case "equilibrium":
                from commonwatt.live.operations.coordination import Coordination

                links, settings = self._links(), self._settings.equilibrium
                self._coordination = Coordination(self._station, self._peers, settings, links)
                return clearing.equilibrium(links)
            case "dispatch":
                if self._umpire is None:
                    raise InputError(
                        "this deployment has no genome pool, which dispatch needs: deploy again"
                    )
                return self._umpire.dispatch

    def _make_umpire(self, labels: Labels) -> "Umpire | None":
        grid = self._settings.grid
        if not self._station.view.deployment.has_genome_pool:
            if grid:
                _log.warning("%s: [grid] is not checked: it was deployed without one", self._path)
            return None
        if not self._members:
            raise InputError("the deployment has no member: admit one with `commonwatt member add`")
        from commonwatt.grid.network import Network
        from commonwatt.live.operations.umpire import Umpire

        rounds = self._settings.dispatch.rounds
        if grid is None:
            plate = Network.copper_plate(len(self._members))
            return Umpire(self._station, self._peers, plate, lambda load_va: True, rounds)
        from commonwatt.grid.feeder import open_feeder

        shared = [label.id for label in labels.members if label.owners]
        feeder = open_feeder(grid, self._path, self._members, shared)
        return Umpire(self._station, self._peers, feeder.network, feeder.confirm, rounds)

    def _links(self) -> list[Link]:
        from commonwatt.household.equilibrium_player import stated_links

        def number_of(member: str) -> int:
            if member not in self._members:
                raise InputError(
                    f"{self._path}: equilibrium.links: no member is called {member!r}: correct it"
                )
            return self._members.index(member)

        slot_hours = self._station.view.terms.slot_seconds / 3600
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
        station = Station.open(cleanup, deployment, key, options.journal, health, options.pace)
        broker = Broker(options.broker, Path(), f"commonwatt-{deployment.address[2:10]}-op", health)
        peers = Peers(station.view, broker, health, (OPERATOR, key), station.loop.wake)
        operator = Operator(station, peers, options, deployed.labels)
        broker.on_connect(operator.announce_rules)
        station.loop.catch_up(operator)
        broker.connect()
        cleanup.callback(broker.close)
        _log.info("operating %r at %s", deployed.labels.name, deployment.address)
        station.loop.run(operator)


def _rules_of(settings: Settings, slot_hours: float) -> Rules:
    least_wh, most_wh = settings.equilibrium.grid_range_wh(slot_hours)
    shared = {"objective", "horizon_minutes", "step_c"}
    return Rules(
        **(settings.thermal.model_dump(include=shared) if settings.thermal else {}),
        dispatch=settings.dispatch,
        grid_min_wh=least_wh if math.isfinite(least_wh) else None,
        grid_max_wh=most_wh if math.isfinite(most_wh) else None,
    )
