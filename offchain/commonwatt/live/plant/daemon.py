"""The plant: it replays a community's meter files on the chain's clock, with devices that obey."""

import json
import logging
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import ValidationError

from commonwatt.devices.battery.model import Battery
from commonwatt.inputs.household import BrokerSettings
from commonwatt.inputs.load import load_community
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.labels import Labels
from commonwatt.live.plant.devices import SetPoint, SimulatedHome
from commonwatt.live.runtime.broker import Broker, Delivery
from commonwatt.live.runtime.health import Health, Position, serving
from commonwatt.live.runtime.services import NODE_TIMEOUT_SECONDS
from commonwatt.live.topics import FEEDER_TOPIC, HomeTopics
from commonwatt.model.errors import InputError, ServiceError
from commonwatt.model.readings import Readings
from commonwatt.model.units import Bools, Ints
from commonwatt.simulation.generators import generators_of
from commonwatt.simulation.scenario import Options, Scenario, make_scenario

if TYPE_CHECKING:
    from commonwatt.inputs.weather import Weather
    from commonwatt.live.plant.feeder import SimulatedFeeder

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlantOptions:
    community: Path
    deployment: Path
    rpc: str | None
    broker: BrokerSettings
    listen: str
    poll_seconds: float


class Plant:
    """Lists run over the roster's members."""

    def __init__(
        self, scenario: Scenario, labels: Labels, broker: Broker, health: Health, now: int
    ) -> None:
        self._scenario, self._timeline = scenario, scenario.timeline
        self._broker, self._health = broker, health
        self._homes = _homes_of(scenario)
        self._topics = _topics_of(scenario, labels)
        self._weather, self._feeder = _weather_of(scenario), _feeder_of(scenario)
        self._time = now - (now - self._timeline.start) % self._timeline.slot_seconds
        """Everything has been simulated up to here."""
        self._voltage_pu: list[float] = []
        for home, topics in zip(self._homes, self._topics, strict=True):
            broker.subscribe(topics.set_point("+"), partial(_obey, home))

    def begin(self) -> None:
        self._publish_sensors()
        self._publish_meters(np.ones(len(self._homes), np.bool_))

    def advance(self, now: int) -> None:
        timeline, heated = self._timeline, [home for home in self._homes if home.room_names]
        while self._time + 60 <= now:
            for home in heated:
                home.run_minute(self._time, self._outdoor_c())
            self._time += 60
            slots, into_slot = divmod(self._time - timeline.start, timeline.slot_seconds)
            if not into_slot:
                self._close_slot(slots - 1)
            elif self._time + 60 > now:
                self._publish_sensors()

    def _close_slot(self, slot: int) -> None:
        timeline, replayed = self._timeline, self._replayed(slot)
        recorded = self._scenario.recorded.window(replayed, replayed + 1)
        flows = [
            home.close_slot(timeline.window(slot, slot + 1), _row_of(recorded, row))
            for row, home in enumerate(self._homes)
        ]
        self._solve_feeder(*np.array(flows, np.int64).T)
        self._publish_sensors()
        self._publish_meters(recorded.present[:, 0])
        self._health.count("slots", "simulated")

    def _solve_feeder(self, net_wh: Ints, fed_varh: Ints) -> None:
        if self._feeder is None:
            return
        state = self._feeder.solve(net_wh, fed_varh, self._timeline.slot_seconds)
        self._voltage_pu = state.voltage_pu if state else []
        holds = state is not None and state.within_limits
        self._health.report("the feeder", None if holds else "the feeder is beyond its limits")
        names = ("min_voltage_pu", "max_voltage_pu", "max_loading_percent")
        figures = {name: getattr(state, name) for name in names if state}
        for name, value in figures.items():
            self._health.measure(name, value)
        self._publish(FEEDER_TOPIC, {"within_limits": holds, **figures})

    def _publish_meters(self, present: Bools) -> None:
        for row in np.flatnonzero(present).tolist():
            home = self._homes[row]
            fields: dict[str, float] = {"import_wh": home.import_wh, "export_wh": home.export_wh}
            if self._voltage_pu:
                fields["voltage_pu"] = round(self._voltage_pu[row], 5)
            self._publish(self._topics[row].measured("meter"), fields)

    def _publish_sensors(self) -> None:
        for home, topics in zip(self._homes, self._topics, strict=True):
            if (percent := home.charge_percent) is not None:
                self._publish(topics.measured("battery"), {"charge_percent": percent})
            if home.room_names:
                self._publish(topics.measured("outdoor"), {"temperature_c": self._outdoor_c()})
            for name, room_c in zip(home.room_names, home.room_c.tolist(), strict=True):
                self._publish(topics.measured(name), {"temperature_c": room_c})

    def _publish(self, topic: str, fields: Mapping[str, float]) -> None:
        message = json.dumps({"time": self._time, **fields})
        self._broker.publish(topic, message, retain=True, durable=True)

    def _outdoor_c(self) -> float:
        assert self._weather is not None
        slot, seconds = divmod(self._time - self._timeline.start, self._timeline.slot_seconds)
        time = self._timeline.time_of(self._replayed(slot)) + seconds
        return float(self._weather.at(np.array([time]))[0])

    def _replayed(self, slot: int) -> int:
        """Beyond the meter files, their whole days repeat."""
        slots, day = self._timeline.slots, self._timeline.slots_per_day
        return slot if 0 <= slot < slots else slot % (slots // day * day or slots)


def run_plant(options: PlantOptions) -> None:
    """Until interrupted."""
    scenario = make_scenario(load_community(options.community), Options("pool"))
    deployed, health = DeploymentFile.read(options.deployment), Health("plant")
    deployment = deployed.connect(options.rpc, NODE_TIMEOUT_SECONDS)
    with ExitStack() as cleanup:
        cleanup.enter_context(serving(health, options.listen, "--listen"))
        name = f"commonwatt-{deployment.address[2:10]}-plant"
        broker = Broker(options.broker, Path(), name, health)
        plant = Plant(scenario, deployed.labels, broker, health, deployment.time())
        broker.connect()
        cleanup.callback(broker.close)
        plant.begin()
        _log.info(
            "simulating the %d homes of %r", len(scenario.roster.members), deployed.labels.name
        )
        while True:
            _follow(deployment, plant, health)
            time.sleep(options.poll_seconds)


def _follow(deployment: Deployment, plant: Plant, health: Health) -> None:
    try:
        block = deployment.node.block()
    except ServiceError as error:
        health.report("the node", str(error))
        return
    health.report("the node", None)
    now = deployment.terms.market_time(block.time)
    plant.advance(now)
    health.position = Position(block.number, now, is_idle=True)


def _obey(home: SimulatedHome, delivery: Delivery) -> None:
    try:
        home.order(
            delivery.topic.rpartition("/")[2], SetPoint.model_validate_json(delivery.payload)
        )
    except ValidationError:
        _log.warning("passed over a message on %r that is no set-point", delivery.topic)


def _row_of(readings: Readings, row: int) -> Readings:
    kept = np.s_[row : row + 1]
    return Readings(readings.import_wh[kept], readings.export_wh[kept], readings.present[kept])


def _homes_of(scenario: Scenario) -> list[SimulatedHome]:
    settings, roster = scenario.settings, scenario.roster
    generators = {unit.member: unit for unit in generators_of(scenario)}
    batteries: dict[int, Battery] = {}
    for entry in settings.batteries:
        row = roster.index_of(entry.member or entry.name or "", "batteries")
        if row in batteries:
            raise InputError(
                f"{roster.path}: batteries: {roster.members[row]!r} has two, and an agent steers "
                "one: describe them as one"
            )
        batteries[row] = Battery.of(entry, scenario.timeline.slot_seconds)
    return [
        SimulatedHome(
            batteries.get(row),
            generators.get(row),
            [unit for unit in settings.thermostats if unit.member == member],
        )
        for row, member in enumerate(roster.members)
    ]


def _topics_of(scenario: Scenario, labels: Labels) -> list[HomeTopics]:
    numbers = {label.id: number for number, label in enumerate(labels.members)}
    for member in scenario.roster.members:
        if member not in numbers:
            raise InputError(
                f"{scenario.community.path}: {member!r} is not in the deployment file: admit it "
                "with `commonwatt member add`"
            )
    return [HomeTopics.usual(numbers[member]) for member in scenario.roster.members]


def _weather_of(scenario: Scenario) -> "Weather | None":
    if not scenario.settings.thermostats:
        return None
    from commonwatt.simulation.thermostat_model import site_of

    return site_of(scenario).weather


def _feeder_of(scenario: Scenario) -> "SimulatedFeeder | None":
    if scenario.settings.grid is None:
        return None
    from commonwatt.live.plant.feeder import SimulatedFeeder

    members, metered = scenario.roster.members, len(scenario.community.members)
    return SimulatedFeeder(
        scenario.settings.grid, scenario.community.path, members, members[metered:]
    )
