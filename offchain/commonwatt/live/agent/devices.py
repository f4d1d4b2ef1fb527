"""A household's flexible devices. Each kind is imported only by a household that has one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from commonwatt.live.agent.home import Home
from commonwatt.live.agent.memory import Memory
from commonwatt.live.meters.sensors import Wiring

if TYPE_CHECKING:
    from commonwatt.live.agent.battery import HomeStorage
    from commonwatt.live.agent.generator import Generation
    from commonwatt.live.agent.rooms import Thermostats


@dataclass(frozen=True)
class Devices:
    battery: "HomeStorage | None"
    generator: "Generation | None"
    rooms: "Thermostats | None"

    @property
    def need_neighbours(self) -> bool:
        """Whether any of them acts on what the other households expect."""
        return bool(self.battery or self.rooms)


def connect_devices(home: Home, memory: Memory, wiring: Wiring) -> Devices:
    settings = home.settings
    battery, generator, rooms = None, None, None
    if settings.battery:
        from commonwatt.live.agent.battery import HomeStorage

        battery = HomeStorage(home, settings.battery, memory, wiring)
    if settings.generator:
        from commonwatt.live.agent.generator import Generation

        generator = Generation(home, settings.generator)
    if settings.thermostats:
        from commonwatt.live.agent.rooms import Thermostats

        rooms = Thermostats(home, memory, wiring)
    return Devices(battery, generator, rooms)
