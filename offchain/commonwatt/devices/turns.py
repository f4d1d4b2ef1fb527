"""Devices that decide in turn, each knowing the loads of those before it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from commonwatt.devices.battery.prices import BatteryOutlook, TradePosition
from commonwatt.household.context import Context, Expectation
from commonwatt.household.messages import ROOMS_LOAD, Load, Stream, Turn, as_message
from commonwatt.household.plan import Period, Plan
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import Bools, Floats, Ints

CAR_PLAN = Stream("car-plan", Load)
CAR_SLOT = Stream("car-slot", Load)

# The thermostats' game is waited for in whole.
_GAME_PATIENCE = 2


@dataclass(frozen=True)
class MeterFlows:
    """What the meters are expected to record in some slots."""

    tariff: Tariff
    available: Bools
    """[member, slot]"""
    net_wh: Floats
    """[member, slot]"""
    import_wh: Floats
    """[slot], of all members."""
    export_wh: Floats

    @classmethod
    def of(cls, tariff: Tariff, available: Bools, net_wh: Floats | Ints) -> Self:
        """Where a meter is not `available`, its battery rests."""
        net = np.asarray(net_wh, np.float64)
        import_wh = np.maximum(net, 0).sum(axis=0)
        return cls(tariff, available, net, import_wh, import_wh - net.sum(axis=0))

    def with_load(self, member: int, load_wh: Ints) -> Self:
        net_wh = self.net_wh.copy()
        net_wh[member] += load_wh
        added_wh = np.maximum(net_wh[member], 0) - np.maximum(self.net_wh[member], 0)
        return replace(
            self,
            net_wh=net_wh,
            import_wh=self.import_wh + added_wh,
            export_wh=self.export_wh + added_wh - load_wh,
        )

    def outlook(
        self, member: int, prices: Tariff, position: TradePosition | None
    ) -> BatteryOutlook:
        return BatteryOutlook(
            self.tariff,
            self.net_wh[member],
            self.import_wh - self.export_wh,
            np.minimum(self.import_wh, self.export_wh),
            self.available[member],
            int(np.abs(prices.import_micro).max()),
            position,
        )


def slots_ahead(context: Context, period: Period) -> Ints:
    """The period and the day after it, so that nothing is done because a period ends."""
    stop = period.span.stop + context.timeline.slots_per_day
    end = context.span.stop if context.has_foresight else stop
    return np.arange(period.span.start, min(stop, end))


async def expect_ahead(context: Context, period: Period, plan: Plan, ahead: Ints) -> Expectation:
    """The community with the own loads planned so far, and the neighbours' up to their rooms'.
    After the period, those repeat its last day."""
    forecast, load_wh = await context.forecast(period, plan, ahead)
    heating = [member for member, said in forecast.neighbours.items() if said.has_rooms]
    turn, slots = Turn(period.timeline.start), period.timeline.slots
    heard = await context.messenger.gather(
        ROOMS_LOAD, turn, heating, period.deadline, _GAME_PATIENCE
    )
    for member, said in heard.items():
        if len(said.load_wh) == slots:
            load_wh[member] += said.load_wh
    available = forecast.available[:, period.columns(ahead)]
    return with_loads(context, replace(forecast, available=available), load_wh)


def with_loads(context: Context, expected: Expectation, load_wh: Ints) -> Expectation:
    """Add loads to the first slots. If they cover a day, their last day repeats after them."""
    net_wh, slots, day = expected.net_wh.copy(), load_wh.shape[1], context.timeline.slots_per_day
    net_wh[:, :slots] += load_wh
    if slots >= day:
        net_wh[:, slots:] += load_wh[:, -day:][:, : net_wh.shape[1] - slots]
    return replace(expected, net_wh=net_wh * expected.available)


async def neighbours_cars_wh(
    context: Context, stream: Stream[Load], turn: Turn, period: Period, of: Expectation, slots: int
) -> Ints:
    """[member, slot]: what the cars in other processes will draw in the first slots."""
    load_wh = np.zeros((len(of.net_wh), slots), np.int64)
    for member in (member for member, said in of.neighbours.items() if said.has_cars):
        heard = await context.messenger.gather(
            stream, turn, [member], period.deadline, _GAME_PATIENCE
        )
        if heard and len(heard[member].load_wh) >= slots:
            load_wh[member] = heard[member].load_wh[:slots]
    return load_wh


async def in_turn(
    context: Context,
    stream: Stream[Load],
    turn: Turn,
    deadline: int,
    flows: MeterFlows,
    players: Sequence[tuple[int, Callable[[MeterFlows], Ints] | None]],
) -> list[Ints]:
    """The own players' loads. Each is a member, and how it decides unless it is a neighbour."""
    messenger, loads_wh = context.messenger, list[Ints]()
    own = sum(decide is not None for _, decide in players)
    for member, decide in players:
        if decide is None:
            said = (await messenger.gather(stream, turn, [member], deadline)).get(member)
            if said and len(said.load_wh) == len(flows.import_wh):
                flows = flows.with_load(member, np.array(said.load_wh, np.int64))
            continue
        loads_wh.append(decide(flows))
        if len(context.members) < len(flows.net_wh):
            messenger.say(stream, turn, Load(load_wh=as_message(loads_wh[-1])))
        if len(loads_wh) == own:
            break
        flows = flows.with_load(member, loads_wh[-1])
    return loads_wh
