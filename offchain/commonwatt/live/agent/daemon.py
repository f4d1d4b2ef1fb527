"""One household's agent, put together from its household.toml."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from commonwatt.household.messages import RULES
from commonwatt.inputs.household import HouseholdSettings
from commonwatt.inputs.toml_file import read_toml
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.keystore import load_key
from commonwatt.ledger.state.period import Settling
from commonwatt.ledger.state.terms import Meter
from commonwatt.live.agent.bills import Bookkeeper
from commonwatt.live.agent.context import AgentContext
from commonwatt.live.agent.history import History, keep_history
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.home_assistant import HomePublisher
from commonwatt.live.agent.kernels import prepare_kernels
from commonwatt.live.agent.metering import Metering
from commonwatt.live.agent.orders import Trader
from commonwatt.live.agent.planning import Planner
from commonwatt.live.agent.readings import Poster
from commonwatt.live.agent.steering import Steering
from commonwatt.live.meters.files import read_slots
from commonwatt.live.meters.sensors import MqttMeter, Wiring
from commonwatt.live.runtime.broker import Broker
from commonwatt.live.runtime.health import Health, serving
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.services import Pace, Services
from commonwatt.live.runtime.settling import Settler
from commonwatt.live.topics import HomeTopics
from commonwatt.markets.market import Market, SettledPeriod
from commonwatt.model.errors import InputError
from commonwatt.model.registry import market_class
from commonwatt.model.rule import Bills
from commonwatt.model.units import MICRO, NANO, Ints

if TYPE_CHECKING:
    from commonwatt.live.agent.island import IslandPlayer

# The operator settles first, and then each member in its turn.
_SETTLING_DELAY_SECONDS, _SETTLING_TURN_SECONDS = 60, 10

_log = logging.getLogger(__name__)


class Agent:
    def __init__(self, home: Home, wiring: Wiring, meter_key: Key | None) -> None:
        self._home, self._meter_key = home, meter_key
        services, settings = home.services, home.settings
        history = History(services.journal, home.view)
        topics = HomeTopics(settings.topic) if settings.topic else HomeTopics.usual(home.number)
        self.metering = Metering(home)
        self.publisher = HomePublisher(home, wiring.broker, topics)
        self._context = context = AgentContext(home, history, wiring, self.publisher)
        self._market: Market = market_class(home.view.mirror.description.market)()
        self._books = books = Bookkeeper(home, history, self._learn)
        self._planner = Planner(
            home, context, self._market, history, self.metering, lambda: books.sums.bill_nano
        )
        self._trader = Trader(home)
        self._steering = Steering(home, context, history, self.metering, self.publisher)
        self._poster = meter_key and Poster(home, self.metering, meter_key)
        delay_seconds = _SETTLING_DELAY_SECONDS + _SETTLING_TURN_SECONDS * home.number
        self._settler = Settler(home.view, services.relay, delay_seconds)
        self._island: IslandPlayer | None = None
        if home.is_island:
            from commonwatt.live.agent import island

            self._island = island.IslandPlayer(home)
        for stream in (RULES, *self._market.streams):
            home.peers.listen(stream)

    def observe(self) -> None:
        if self._home.is_admitted:
            self._books.observe()

    def act(self) -> None:
        self._home.services.health.report("the keys", self._key_problem())
        if not self._home.is_admitted:
            return
        for part in (self.metering, self._steering, self._planner, self._island):
            if part:
                part.act()
        books, prices = self._books, self._steering.prices_micro
        self.publisher.show(
            {
                "buy_price": prices and prices[0] / MICRO,
                "sell_price": prices and prices[1] / MICRO,
                "balance": books.balance_nano / NANO,
                "savings": books.sums.saving_nano / NANO,
                "alarm": "ON" if books.alarm else "OFF",
            }
        )

    def jobs(self) -> Iterator[Job]:
        for part in (self._trader, self._island, self._poster, self._settler):
            if part and self._home.is_admitted:
                yield from part.jobs()

    def _learn(self, settled: Settling, bills: Bills) -> None:
        if plan := self._context.plan_of(settled.period):
            outcome = SettledPeriod(settled.period, settled.readings(), settled.trades, bills)
            self._market.learn(self._context, plan, outcome)

    def _key_problem(self) -> str | None:
        if not self._home.is_admitted:
            return "the node's chain ends before our admission: waiting for it to catch up"
        member = self._home.view.mirror.members[self._home.number]
        if self._home.view.now < member.held_until:
            return (
                "ALARM: our keys were replaced without our consent: unless that was agreed, undo "
                "it in time with `commonwatt member rotate-key --veto` and the old key"
            )
        if member.key != self._home.services.key.address:
            return "our key has been replaced on the chain: restart with the new one"
        if self._meter_key and member.meter.key != self._meter_key.address:
            return "our meter's key has been replaced on the chain: restart with the new one"
        if self._home.view.mirror.proposal(self._home.number, self._home.view.now):
            return (
                "ALARM: the operator has proposed new keys for us: consent, or veto them in time, "
                "with `commonwatt member rotate-key`"
            )
        return None


def run_agent(path: Path) -> None:
    """Until interrupted."""
    settings, folder = read_toml(path, HouseholdSettings), path.parent
    deployed = DeploymentFile.read(folder / settings.deployment)
    passphrase_file = folder / settings.passphrase_file if settings.passphrase_file else None
    key = load_key(folder / settings.key, passphrase_file)
    meter_key = (
        load_key(folder / settings.meter_key, passphrase_file) if settings.meter_key else None
    )
    deployment = deployed.connect(settings.rpc, is_daemon=True)
    number = _number_of(deployment, key, meter_key, path)

    with ExitStack() as cleanup:
        health = Health(role_of(number))
        pace = Pace(settings.poll_seconds, settings.patience_seconds)
        services = Services.open(cleanup, deployment, key, folder / settings.journal, health, pace)
        market = services.view.mirror.description.market
        prepare_kernels(settings, market, deployment.has_genome_pool)
        cleanup.enter_context(serving(health, settings.listen, f"{path}: listen"))
        name = f"commonwatt-{deployment.address[2:10]}-{number}"
        # What a broker keeps of a meter is of use only if it says when it was measured.
        is_kept, own = settings.meter.is_timed, settings.home_broker
        brokers = [Broker(settings.broker, folder, name, health, is_kept and not own)]
        if own:
            brokers.append(Broker(own, folder, f"{name}h", health, is_kept))
        home = Home(settings, services, services.peers(brokers[0], number))
        wiring = Wiring(brokers[-1], services.view, health, services.loop.wake)
        agent = Agent(home, wiring, meter_key)
        _log.info("acting for %r, member %d", deployed.labels.member(number).id, number)

        # Until the clock is known, a meter's samples would seem to lie ahead of it.
        services.loop.catch_up(agent)
        _connect_meter(cleanup, home, wiring, agent.metering, folder)
        for broker in brokers:
            broker.connect()
            cleanup.callback(broker.close)
        cleanup.callback(agent.publisher.sign_off)
        services.loop.run(agent)


def role_of(number: int) -> str:
    return f"agent {number}"


def _number_of(deployment: Deployment, key: Key, meter_key: Key | None, path: Path) -> int:
    """The last member with this key, since one that has left may have been admitted again."""
    community = deployment.community
    numbers = range(community.read("memberCount"))[::-1]

    def meter_of(number: int) -> str:
        return Meter.from_abi(community.read("meterOf", number)).key

    number = next((n for n in numbers if community.read("keyOf", n).lower() == key.address), None)
    if number is None and key.address in map(meter_of, numbers):
        raise InputError(
            f"{path}: key: {key.address} is a meter's address: name that keystore as meter_key, "
            "and the member's as key"
        )
    if number is None:
        raise InputError(
            f"{path}: key: no member has the address {key.address}: give it to the operator, who "
            "admits it with `commonwatt member add`"
        )
    if meter_key and meter_of(number) != meter_key.address:
        raise InputError(
            f"{path}: meter_key: {meter_key.address} is not this member's meter: name the right "
            "key, or ask the operator for `commonwatt member rotate-key`"
        )
    return number


def _connect_meter(
    cleanup: ExitStack, home: Home, wiring: Wiring, metering: Metering, folder: Path
) -> None:
    meter, view = home.settings.meter, home.view

    def read(name: str) -> Ints:
        zone = view.mirror.description.timezone
        return read_slots(folder / name, meter.member, view.schedule.timeline(0), zone)

    if meter.history:
        keep_history(home.services.journal, read(meter.history))
    if meter.file:
        metering.replay(read(meter.file))
    elif meter.p1:
        from commonwatt.live.meters.p1 import P1Port

        port = P1Port(meter.p1, meter.dsmr, lambda: view.now_or_later, home.services.health)
        port.start(metering.take)
        cleanup.callback(port.close)
    else:
        metering.unheard_topics = MqttMeter(wiring, meter, metering.take).unheard_topics
