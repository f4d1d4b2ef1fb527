"""The plant: it replays a community's meter files on the chain's clock, with devices that obey."""

import json
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import ValidationError

from commonwatt.household.simulator import Simulator
from commonwatt.inputs.household import BrokerSettings
from commonwatt.inputs.load import load_community
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.labels import Labels
from commonwatt.live.plant.set_points import Inbox, SetPoint
from commonwatt.live.runtime.broker import Broker, Incoming
from commonwatt.live.runtime.health import Health, Position, serving
from commonwatt.live.topics import FEEDER_TOPIC, HomeTopics
from commonwatt.model.errors import InputError, ServiceError
from commonwatt.model.registry import THERMOSTATS
from commonwatt.model.units import MAX_WH, Bools, Ints
from commonwatt.simulation.context import RunContext
from commonwatt.simulation.scenario import Options, Scenario, make_scenario

if TYPE_CHECKING:
    from commonwatt.live.plant.feeder import SimulatedFeeder

_log = logging.getLogger(__name__)


class Plant:
    """Lists and arrays run over the roster's members. Devices rest until the market begins."""

    def __init__(
        self,
        scenario: Scenario,
        labels: Labels,
        broker: Broker,
        health: Health,
        deployment: Deployment,
    ) -> None:
        self._scenario, self._timeline = scenario, scenario.timeline
        self._broker, self._health, self._genesis = broker, health, deployment.terms.genesis
        context = RunContext(scenario)
        self._simulators = list(context.simulators.values())
        self._correction_seconds = context.rules.correction_seconds
        self._topics, self._feeder = _topics_of(scenario, labels), _feeder_of(scenario)
        self._time = self._timeline.time_of(self._timeline.slot_at(deployment.time()))
        """Everything has been simulated up to here."""
        self._shift = self._shift_at(self._time)
        """Add it to the market's time for that of the meter files."""
        self._last_step: dict[Simulator, int] = {}
        self._registers_wh = np.zeros((2, len(self._topics)), np.int64)
        self._voltage_pu: list[float] = []
        self._curtailed_w = np.zeros(len(self._topics))
        self._inverters = np.flatnonzero(scenario.has_inverter).tolist()
        self._inboxes = [{"export": Inbox()} for _ in self._topics]
        for simulator in self._simulators:
            for row, topic in _units_of(simulator):
                if topic in self._inboxes[row]:
                    raise InputError(
                        f"{scenario.community.path}: {simulator.device.name}: "
                        f"{scenario.roster.members[row]!r} has two, and an agent steers one: "
                        "describe them as one"
                    )
                self._inboxes[row][topic] = Inbox()
        for inboxes, topics in zip(self._inboxes, self._topics, strict=True):
            broker.subscribe(topics.set_point("+"), partial(_receive, inboxes))

    def begin(self) -> None:
        self._publish_sensors()
        self._publish_meters(np.ones(len(self._topics), np.bool_))

    def advance(self, now: int) -> None:
        while self._time + 60 <= now:
            minute, self._time = self._time, self._time + 60
            ends_slot = (self._time - self._timeline.start) % self._timeline.slot_seconds == 0
            running = self._simulators if minute >= self._genesis else []
            for simulator in running:
                seconds = simulator.steps.slot_seconds
                start = minute - (minute + self._shift - simulator.steps.start) % seconds
                # A step that outlasts its slot runs on what it has been told by then.
                is_due = ends_slot or self._time == start + seconds
                if is_due and self._last_step.get(simulator) != start:
                    self._run_step(simulator, start)
            self._publish_power(minute)
            if ends_slot:
                self._close_slot(self._time - self._timeline.slot_seconds, running)
            elif self._time + 60 > now:
                self._publish_sensors()

    def _run_step(self, simulator: Simulator, start: int) -> None:
        inboxes = (self._inboxes[row][topic] for row, topic in _units_of(simulator))
        power_w = np.array([[inbox.mean("power_w", start, self._time)] for inbox in inboxes])
        simulator.obey(start + self._shift, power_w)
        self._last_step[simulator] = start

    def _close_slot(self, start: int, simulators: Sequence[Simulator]) -> None:
        slot, end = self._timeline.slot_at(start + self._shift), self._time
        slots, hours = self._timeline.window(slot, slot + 1), self._timeline.slot_hours
        readings = recorded = self._scenario.recorded.window(slot, slot + 1)
        for simulator in simulators:
            readings = simulator.meter(slots, readings)
        cap_w = [home["export"].mean("power_w", end - 60, end) for home in self._inboxes]
        cap_wh = np.rint(np.nan_to_num(np.multiply(cap_w, hours), nan=MAX_WH)).astype(np.int64)
        cut_wh = readings.beyond_cap_wh(cap_wh[:, None], recorded.export_wh)
        readings, self._curtailed_w = readings.with_load(cut_wh), cut_wh[:, 0] / hours
        self._registers_wh += np.hstack((readings.import_wh, readings.export_wh)).T
        homes = (home.values() for home in self._inboxes)
        fed_var = [np.nansum([one.mean("reactive_var", start, end) for one in it]) for it in homes]
        fed_varh = np.rint(np.multiply(fed_var, hours)).astype(np.int64)
        self._solve_feeder(readings.net_wh[:, 0], fed_varh)

        shift = self._shift_at(end)
        for simulator in self._simulators:
            simulator.jump(end + self._shift, end + shift)
        self._shift = shift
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
            import_wh, export_wh = self._registers_wh[:, row].tolist()
            fields: dict[str, float] = {"import_wh": import_wh, "export_wh": export_wh}
            if self._voltage_pu:
                fields["voltage_pu"] = round(self._voltage_pu[row], 5)
            self._publish(self._topics[row].measured("meter"), fields)

    def _publish_power(self, minute: int) -> None:
        """Each meter's net import in a step that ends with this minute, where its file has that."""
        site, steps_seconds = self._scenario.site, self._correction_seconds
        if (
            site.fine_w is None
            or not steps_seconds
            or (self._time - self._timeline.start) % steps_seconds
        ):
            return
        net_w = np.zeros(len(self._topics))
        net_w[: len(site.fine_w)] = site.fine_w[
            :, (minute + self._shift - site.slots.start) // steps_seconds
        ]
        for simulator in self._simulators:
            device, start = simulator.device, self._time - steps_seconds
            inboxes = (self._inboxes[row][topic] for row, topic in _units_of(simulator))
            told_w = np.array([inbox.mean("power_w", start, self._time) for inbox in inboxes])
            ran_w = simulator.power_w[:, simulator.steps.slot_at(minute + self._shift)]
            # A step that is longer has not been run yet.
            is_run = device.step_seconds == steps_seconds
            np.add.at(
                net_w, device.rows, device.drawn_w(ran_w if is_run else np.nan_to_num(told_w))
            )
        for row in np.flatnonzero(~np.isnan(net_w[: len(site.fine_w)])).tolist():
            self._publish(self._topics[row].measured("power"), {"net_w": net_w[row]})

    def _publish_sensors(self) -> None:
        time, site = self._time + self._shift, self._scenario.site
        for simulator in self._simulators:
            if sensor := simulator.device.sensor:
                values = simulator.device.sensed(simulator.measure(time)).tolist()
                due = np.maximum(simulator.due(time) - self._shift, 0).tolist()
                for unit, (row, topic) in enumerate(_units_of(simulator)):
                    fields = {sensor.field: values[unit]}
                    if timer := simulator.device.timer:
                        fields[timer.field] = due[unit]
                    self._publish(self._topics[row].measured(topic), fields)
        for row in self._inverters:
            cut = {"curtailed_w": self._curtailed_w[row]}
            self._publish(self._topics[row].measured("inverter"), cut)
        if site.weather:
            outdoor = {"temperature_c": site.weather.at(np.array([time])).item()}
            for row in {row for row, _ in site.devices[THERMOSTATS]}:
                self._publish(self._topics[row].measured("outdoor"), outdoor)

    def _publish(self, topic: str, fields: Mapping[str, float]) -> None:
        message = json.dumps({"time": self._time, **fields})
        self._broker.publish(topic, message, retain=True, durable=True)

    def _shift_at(self, time: int) -> int:
        """Beyond the meter files, their whole days repeat."""
        timeline, slot = self._timeline, self._timeline.slot_at(time)
        slots, day = timeline.slots, timeline.slots_per_day
        replayed = slot if 0 <= slot < slots else slot % (slots // day * day or slots)
        return (replayed - slot) * timeline.slot_seconds


def run_plant(
    community: Path, file: Path, rpc: str | None, mqtt: BrokerSettings, listen: str, poll: float
) -> None:
    """Until interrupted. `file` is the deployment's, and `poll` in seconds."""
    scenario = make_scenario(load_community(community), Options("pool"))
    deployed, health = DeploymentFile.read(file), Health("plant")
    deployment = deployed.connect(rpc, is_daemon=True)
    with ExitStack() as cleanup:
        cleanup.enter_context(serving(health, listen, "--listen"))
        name = f"commonwatt-{deployment.address[2:10]}-plant"
        broker = Broker(mqtt, Path(), name, health)
        plant = Plant(scenario, deployed.labels, broker, health, deployment)
        broker.connect()
        cleanup.callback(broker.close)
        plant.begin()
        _log.info(
            "simulating the %d homes of %r", len(scenario.roster.members), deployed.labels.name
        )
        while True:
            _follow(deployment, plant, health)
            time.sleep(poll)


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


def _receive(inboxes: Mapping[str, Inbox], delivery: Incoming) -> None:
    try:
        if inbox := inboxes.get(delivery.topic.rpartition("/")[2]):
            inbox.take(SetPoint.model_validate_json(delivery.payload))
    except ValidationError:
        _log.warning("passed over a message on %r that is no set-point", delivery.topic)


def _units_of(simulator: Simulator) -> Iterator[tuple[int, str]]:
    """Each unit's row, and its name in that home's topics."""
    return zip(simulator.device.rows.tolist(), simulator.device.topics, strict=True)


def _topics_of(scenario: Scenario, labels: Labels) -> list[HomeTopics]:
    numbers = {label.id: number for number, label in enumerate(labels.members)}
    for member in scenario.roster.members:
        if member not in numbers:
            raise InputError(
                f"{scenario.community.path}: {member!r} is not in the deployment file: admit it "
                "with `commonwatt member add`"
            )
    return [HomeTopics.usual(numbers[member]) for member in scenario.roster.members]


def _feeder_of(scenario: Scenario) -> "SimulatedFeeder | None":
    if scenario.settings.grid is None:
        return None
    from commonwatt.live.plant.feeder import SimulatedFeeder

    return SimulatedFeeder(scenario)
