"""What an agent tells its home and Home Assistant: set-points, prices and its books."""

import json
import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import commonwatt
from commonwatt.live.agent.home import Home
from commonwatt.live.runtime.broker import Broker
from commonwatt.live.topics import GRACE_SECONDS, HomeTopics

_REPEAT_SECONDS = 30

Fields = Mapping[str, int | float | str | None]


@dataclass(frozen=True)
class _Entity:
    key: str
    name: str
    topic: str
    field: str
    details: Mapping[str, int | str]
    component: str = "sensor"


class HomePublisher:
    def __init__(self, home: Home, broker: Broker, topics: HomeTopics) -> None:
        """Before the broker is connected."""
        self._home, self._broker, self._topics = home, broker, topics
        self.devices: list[str] = []
        """The names in the set-points' topics."""
        self.chargers: list[str] = []
        """Those of them that are also told a current."""
        self._state: Fields = {}
        self._set_points: dict[str, tuple[int, str]] = {}
        """By topic: when it expires, and the message."""
        self._repeat_at = 0.0
        broker.leave_will(topics.availability, "offline")
        broker.on_connect(self._greet)

    def set(self, device: str, fields: Fields, start: int, end: int) -> None:
        """The grace lets the next set-point arrive before this one runs out."""
        expires, topic = end + GRACE_SECONDS, self._topics.set_point(device)
        message = json.dumps({**fields, "from": start, "expires": expires})
        self._set_points[topic] = (expires, message)
        self._broker.publish(topic, message)

    def show(self, state: Fields) -> None:
        if state != self._state:
            self._state = state
            self._broker.publish(self._topics.state, json.dumps(state), retain=True)
        if time.monotonic() >= self._repeat_at:
            self._repeat()

    def sign_off(self) -> None:
        self._broker.publish(self._topics.availability, "offline", retain=True)

    def _repeat(self) -> None:
        """For a device that has just come: retained, a set-point would outlive its agent."""
        self._repeat_at = time.monotonic() + _REPEAT_SECONDS
        for topic, (expires, message) in list(self._set_points.items()):
            if self._home.view.now_or_later < expires:
                self._broker.publish(topic, message)

    def _greet(self) -> None:
        if prefix := self._home.settings.discovery_topic:
            device = f"commonwatt_{self._home.view.deployment.address[2:10]}_{self._home.number}"
            for entity in self._entities():
                topic = f"{prefix}/{entity.component}/{device}/{entity.key}/config"
                self._broker.publish(topic, json.dumps(self._config(device, entity)), retain=True)
        self._broker.publish(self._topics.availability, "online", retain=True)
        if self._state:
            self._broker.publish(self._topics.state, json.dumps(self._state), retain=True)
        self._repeat()

    def _config(self, device: str, entity: _Entity) -> dict[str, object]:
        return {
            "name": entity.name,
            "unique_id": f"{device}_{entity.key}",
            "state_topic": entity.topic,
            "value_template": f"{{{{ value_json.{entity.field} }}}}",
            "availability_topic": self._topics.availability,
            "device": {
                "identifiers": [device],
                "name": "Commonwatt",
                "sw_version": commonwatt.__version__,
            },
            **entity.details,
        }

    def _entities(self) -> Iterator[_Entity]:
        currency, state = self._home.view.mirror.description.currency, self._topics.state
        price = {"unit_of_measurement": f"{currency}/kWh", "state_class": "measurement"}
        money = {
            "unit_of_measurement": currency,
            "device_class": "monetary",
            "state_class": "total",
        }
        for key, name, details in (
            ("buy_price", "Buying price", price),
            ("sell_price", "Selling price", price),
            ("balance", "Balance", money),
            ("savings", "Savings", money),
        ):
            yield _Entity(key, name, state, key, details)
        alarm = {"device_class": "problem"}
        yield _Entity("alarm", "Wrong bill", state, "alarm", alarm, "binary_sensor")

        power: dict[str, int | str] = {
            "unit_of_measurement": "W",
            "device_class": "power",
            "expire_after": 3 * _REPEAT_SECONDS,
        }
        devices = [
            (one, re.sub(r"(\d+)", r" \1", f"{one} set-point").capitalize()) for one in self.devices
        ]
        devices += [("export", "Export limit")] * self._home.settings.curtail
        for device, name in devices:
            yield _Entity(device, name, self._topics.set_point(device), "power_w", power)
        current = power | {"unit_of_measurement": "A", "device_class": "current"}
        for device, name in devices:
            if device in self.chargers:
                name, topic = name.replace("set-point", "current"), self._topics.set_point(device)
                yield _Entity(f"{device}_current", name, topic, "current_a", current)
