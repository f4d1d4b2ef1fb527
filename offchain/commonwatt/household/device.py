"""What a kind of device must provide. docs/guides/extending.md has an example."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from commonwatt.household.context import Context
from commonwatt.household.messages import Stream
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.household.simulator import Simulator
from commonwatt.inputs.site import Site
from commonwatt.model.envelope import leeway
from commonwatt.model.trading import Trades
from commonwatt.model.units import Floats, Ints


@dataclass(frozen=True)
class SensorKind:
    """How each unit reports its state."""

    key: str
    """The key in household.toml that says where it is published."""
    field: str
    """Its name in the plant's messages."""
    bounds: tuple[float, float]
    """A value outside them is taken for a fault."""


class Device:
    """All units of one kind in the context's own households. Arrays run over the units."""

    topic: ClassVar[str]
    """Names a unit in a home's MQTT topics. `{}` counts a household's units from 1."""
    sensor: ClassVar[SensorKind | None] = None
    timer: ClassVar[SensorKind | None] = None
    """For a unit that comes and goes: how it tells when it leaves. Its state is then its need."""
    needs_neighbours: ClassVar[bool] = False
    """Whether it acts on what other households expect. If not, it decides before those that do."""
    streams: ClassVar[Sequence[Stream[Any]]] = ()
    """What it listens to."""
    is_staged: ClassVar[bool] = False
    """Its steps are not the slots, so it asks for a cap before a slot, and then stays under it."""

    uses_nowcast: ClassVar[bool] = False
    """It decides anew as each slot begins, so its last load says nothing of its next."""

    def __init__(self, name: str, context: Context, units: Sequence[tuple[int, Any]]) -> None:
        self.name, self.context = name, context
        self.rows = np.array([row for row, _ in units], np.int64)
        self.members = np.array(context.members, np.int64)[self.rows]
        self.settings = [settings for _, settings in units]

    @property
    def step_seconds(self) -> int:
        """How long a set-point lasts."""
        return self.context.timeline.slot_seconds

    async def plan(self, period: Period, plan: Plan) -> Plan:
        """Before the gate: add its load to the plan."""
        raise NotImplementedError

    async def replan(self, period: Period, plan: Plan, trades: Trades) -> Plan:
        """After clearing: change its load for the trades that were won, unless the plan is firm."""
        return plan

    async def deliver(self, delivery: Delivery) -> Ints | None:
        """Give set-points, each from what came before its step. By default it follows its plan.

        Returns its leeway for an operating envelope, [stance, unit, slot], unless it is staged.
        """
        load_wh = delivery.plan.load_of(self.name)[self.rows, delivery.slots]
        self.confine(delivery, load_wh)
        return leeway(load_wh)

    async def request(self, slot: Delivery) -> Ints | None:
        """A staged device's leeway for the slot, with its rating at the last stance."""
        return None

    @property
    def chargers_wh(self) -> Ints:
        """[unit]: the most that it draws in a slot, if it counts on room in later slots."""
        return np.zeros(len(self.rows), np.int64)

    def urgency(self, delivery: Delivery) -> Ints | None:
        """[unit, slot] after `deliver`, of a device that cannot run at a small share of its load:
        its claim to go first, up to MOST_URGENT. It is 0 where the unit wants nothing."""
        return None

    def confine(self, delivery: Delivery, load_wh: Ints) -> None:
        """Run at these loads, [unit, slot], in place of any others. A staged device: under them."""
        self.context.command(self, delivery.start, load_wh / self.context.timeline.slot_hours)

    def simulator(self, site: Site) -> Simulator:
        """What stands in for the equipment, in a run and in the plant."""
        return Simulator(self, site)

    def drawn_w(self, power_w: Floats) -> Floats:
        """What set-points add at the meter."""
        return power_w

    def state_of(self, sensed: Floats) -> Floats:
        return sensed

    def sensed(self, state: Floats) -> Floats:
        return state

    def introduction(self) -> dict[str, Any]:
        """The fields of `Neighbour` that an agent with this device sets."""
        return {}

    @staticmethod
    def warm_up() -> None:
        """Call every kernel that numba has to compile."""

    @property
    def topics(self) -> list[str]:
        rows = self.rows.tolist()
        return [self.topic.format(rows[: unit + 1].count(row)) for unit, row in enumerate(rows)]

    def by_household(self, load_wh: Ints) -> Ints:
        """[household, slot], from [unit, slot]."""
        summed_wh = np.zeros((len(self.context.members), load_wh.shape[1]), np.int64)
        np.add.at(summed_wh, self.rows, load_wh)
        return summed_wh
