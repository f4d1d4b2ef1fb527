"""A home's MQTT topics, which its agent and its devices, or the plant, must agree on."""

from dataclasses import dataclass
from typing import Self

GRACE_SECONDS = 30
"""How long a set-point outlasts its slot or stage."""
FEEDER_TOPIC = "commonwatt/plant/feeder"


@dataclass(frozen=True)
class HomeTopics:
    root: str

    @classmethod
    def usual(cls, member: int) -> Self:
        return cls(f"commonwatt/home/{member}")

    @property
    def state(self) -> str:
        return f"{self.root}/state"

    @property
    def availability(self) -> str:
        return f"{self.root}/availability"

    def set_point(self, device: str) -> str:
        """Of battery, generator, export, car1, room1, room2, …"""
        return f"{self.root}/set/{device}"

    def measured(self, device: str) -> str:
        """Where the plant publishes meter, inverter, battery, outdoor, room1, room2, …"""
        return f"{self.root}/{device}"
