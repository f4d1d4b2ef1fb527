"""The least that a community could pay: one convex programme, with perfect foresight.

With `net` for import less export, the rule makes the sum of a slot's bills

    S × net + max(B − S − fee, 0) × max(net, 0) + min(fee, B − S) × import + tie_line × net²

whatever is traded. Wherever the programme departs from the devices it only widens their choices,
so its cost is a lower bound. It works in kWh and in the currency.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from commonwatt.devices.generator.model import Generator
from commonwatt.devices.thermostat.linear import LinearRooms
from commonwatt.markets.programme import Programme, Term, add_storage
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.units import MICRO, NANO, Floats, Ints, total

MOST_VARIABLES = 400_000
# The solver's own tolerance, as a share of the cost, is taken off the bound.
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class BatteryBounds:
    member: int
    capacity_wh: float
    power_wh: float
    efficiency: float


@dataclass(frozen=True)
class StayBounds:
    member: int
    first: int
    """Its first slot."""
    most_wh: Ints
    """What the charger can deliver in each slot from there on."""
    need_wh: int


@dataclass(frozen=True)
class Devices:
    batteries: Sequence[BatteryBounds] = ()
    generators: Sequence[Generator] = ()
    rooms: LinearRooms | None = None
    steps_per_slot: int = 1
    """Of the rooms."""
    stays: Sequence[StayBounds] = ()

    @property
    def room_owners(self) -> list[int]:
        return [] if self.rooms is None else self.rooms.owner.tolist()


@dataclass(frozen=True)
class Optimum:
    cost_nano: int
    """All bills, and the generators' running costs."""
    running_cost_nano: int
    consumed_wh: int
    """What the thermostats draw, to heat or to cool, and the cars."""
    readings: Readings
    """The meters under one of the best schedules. Like batteries may be gathered at one meter."""
    stretches: int
    """Into how many parts a programme too large to solve was cut, where that loosens the bound."""


def optimum(rule: Rule, tariff: Tariff, recorded: Readings, devices: Devices) -> Optimum | None:
    """None if the solver fails."""
    members, slots = recorded.present.shape
    # The rule rounds each member's share of each pot down, by less than a billionth.
    rounding_nano = 2 * members * slots
    by_meter = bool(_import_surcharge(tariff).any())
    if not by_meter:
        devices = replace(devices, batteries=_gathered(devices.batteries, recorded))
    linked = len(devices.batteries) + len(devices.room_owners) * devices.steps_per_slot
    linked += math.ceil(sum(len(stay.most_wh) for stay in devices.stays) / slots)
    if not linked and not devices.generators:
        bill_nano = total(settle(rule, tariff, recorded, Trades.of()).bill_nano)
        return Optimum(bill_nano - rounding_nano, 0, 0, recorded, 1)

    for_each_slot = 2 + (3 + by_meter) * linked + (1 + by_meter) * len(devices.generators)
    count = min(math.ceil(slots * for_each_slot / MOST_VARIABLES), slots)
    edges = np.linspace(0, slots, count + 1).astype(np.int64).tolist()
    load_kwh = np.zeros((members, slots))
    cost = running_cost = consumed_kwh = 0.0
    for first, stop in pairwise(edges):
        stretch = _Stretch(rule, tariff, recorded, slice(first, stop))
        if (solved := stretch.solve(devices)) is None:
            return None
        load_kwh[:, first:stop] = solved.load_kwh
        cost += solved.cost - _TOLERANCE * abs(solved.cost)
        running_cost += solved.running_cost
        consumed_kwh += solved.consumed_kwh
    return Optimum(
        math.floor(cost * NANO) - rounding_nano,
        round(running_cost * NANO),
        round(consumed_kwh * 1000),
        recorded.with_load(np.rint(load_kwh * 1000).astype(np.int64)),
        count if linked else 1,
    )


def _import_surcharge(tariff: Tariff) -> Floats:
    """What a kWh costs for passing through a meter, beyond its part in the community's net."""
    spread_micro = tariff.import_micro - tariff.export_micro
    return np.asarray(np.minimum(tariff.fee_micro, spread_micro) / MICRO)


def _gathered(batteries: Sequence[BatteryBounds], recorded: Readings) -> list[BatteryBounds]:
    """Batteries that fill equally fast act as one, if it does not matter where they stand."""
    alike = defaultdict(list)
    for battery in batteries:
        pace = round(math.log(battery.capacity_wh / battery.power_wh), 2)
        alike[battery.efficiency, pace, recorded.present[battery.member].tobytes()].append(battery)
    return [
        replace(
            group[0],
            capacity_wh=sum(battery.capacity_wh for battery in group),
            power_wh=sum(battery.power_wh for battery in group),
        )
        for group in alike.values()
    ]


@dataclass(frozen=True)
class _Solved:
    cost: float
    running_cost: float
    consumed_kwh: float
    load_kwh: Floats


@dataclass(frozen=True)
class _Flow:
    """Variables that a meter sees, times `sign`: 1 draws, −1 feeds, 0 where it is not read."""

    member: int
    sign: Floats
    variables: Ints


class _Stretch:
    """The programme over some slots.

    At a cut, each side may choose any charge and any temperature in the band. One side buys the
    charge at the price for which the other sells it, so every real schedule keeps its cost.
    """

    def __init__(self, rule: Rule, tariff: Tariff, recorded: Readings, span: slice) -> None:
        self._rule, self._tariff, self._span = rule, tariff.at(span), span
        self._recorded = recorded.window(span.start, span.stop)
        self._is_first, self._is_last = span.start == 0, span.stop == len(tariff.import_micro)
        self._cut_price = float(np.mean(tariff.import_micro + tariff.export_micro)) / 2 / MICRO
        self._zeros = np.zeros(span.stop - span.start)
        self._programme = Programme()

    def solve(self, devices: Devices) -> _Solved | None:
        stored = [flow for battery in devices.batteries for flow in self._add_battery(battery)]
        made = [self._add_generator(generator) for generator in devices.generators]
        consuming = self._add_rooms(devices.rooms, devices.steps_per_slot) if devices.rooms else []
        consuming += self._add_cars(devices.stays)
        flows = stored + made + consuming
        self._add_net(flows)
        fixed_cost = self._add_imports(flows)
        if (found := self._programme.solve()) is None:
            return None

        load_kwh = np.zeros(self._recorded.present.shape)
        for flow in flows:
            load_kwh[flow.member] += flow.sign * found.values[flow.variables]
        running_micro = 0.0
        for generator, flow in zip(devices.generators, made, strict=True):
            made_kwh = found.values[flow.variables]
            running_micro += float(
                (generator.convex_linear_micro + generator.cost.quadratic_pico * made_kwh)
                @ made_kwh
            )
        consumed_kwh = sum(float(flow.sign @ found.values[flow.variables]) for flow in consuming)
        return _Solved(
            found.lower_bound + fixed_cost, running_micro / MICRO, consumed_kwh, load_kwh
        )

    def _flow(self, member: int, sign: int, variables: Ints) -> _Flow:
        return _Flow(member, sign * self._recorded.present[member].astype(np.float64), variables)

    def _add_battery(self, battery: BatteryBounds) -> list[_Flow]:
        programme, capacity_kwh = self._programme, battery.capacity_wh / 1000
        power_kwh = self._recorded.present[battery.member] * battery.power_wh / 1000
        draw, feed, charge = add_storage(programme, power_kwh, battery.efficiency, capacity_kwh)
        programme.add_cost(charge[:1], self._cut_price)
        if self._is_first:
            programme.equal([(1, charge[:1])], np.zeros(1))
        if not self._is_last:
            programme.add_cost(charge[-1:], -self._cut_price)
        return [self._flow(battery.member, 1, draw), self._flow(battery.member, -1, feed)]

    def _add_generator(self, generator: Generator) -> _Flow:
        most_kwh = self._recorded.present[generator.member] * generator.max_wh / 1000
        costs = (generator.convex_linear_micro / MICRO, generator.cost.quadratic_pico / MICRO)
        made = self._programme.variables(len(most_kwh), (0, most_kwh), *costs)
        return self._flow(generator.member, -1, made)

    def _add_rooms(self, rooms: LinearRooms, steps_per_slot: int) -> list[_Flow]:
        programme, slots = self._programme, len(self._zeros)
        first, stop = (steps_per_slot * slot for slot in (self._span.start, self._span.stop))
        low_c, high_c = rooms.low_c[:, first : stop + 1], rooms.high_c[:, first : stop + 1]
        room_c = programme.variables(low_c.shape, (low_c, high_c))
        cooling_off: list[Term] = [(1, room_c[:, 1:]), (-rooms.retention[:, None], room_c[:, :-1])]
        steps = programme.equal(cooling_off, rooms.drift_c[:, first:stop])
        flows: list[_Flow] = []
        for warming, most_wh in ((1, rooms.max_heat_wh), (-1, rooms.max_cool_wh)):
            for room in np.flatnonzero(most_wh).tolist():
                drawn = programme.variables(stop - first, (0, most_wh[room] / 1000))
                programme.add_to(steps[room], -warming * 1000 * rooms.gain_c_per_wh[room], drawn)
                owner = int(rooms.owner[room])
                flows += (self._flow(owner, 1, step) for step in drawn.reshape(slots, -1).T)
        return flows

    def _add_cars(self, stays: Sequence[StayBounds]) -> list[_Flow]:
        """A stay across a cut must draw here only what the other side could not deliver."""
        programme, flows, span = self._programme, [], self._span
        lanes: list[tuple[int, Floats, list[tuple[slice, float, float]]]] = []
        for stay in stays:
            first, stop = (
                max(stay.first, span.start),
                min(stay.first + len(stay.most_wh), span.stop),
            )
            most_kwh = stay.most_wh[first - stay.first : max(stop - stay.first, 0)] / 1000
            if not most_kwh.any():
                continue
            own = slice(first - span.start, stop - span.start)
            # The stays of one car share a variable for each slot.
            if not (lanes and lanes[-1][0] == stay.member and not lanes[-1][1][own].any()):
                lanes.append((stay.member, self._zeros.copy(), []))
            lanes[-1][1][own] = most_kwh
            need_kwh = min(stay.need_wh, int(stay.most_wh.sum())) / 1000
            outside_kwh = (int(stay.most_wh.sum()) - round(1000 * most_kwh.sum())) / 1000
            lanes[-1][2].append((own, need_kwh - outside_kwh, need_kwh))
        for member, most_kwh, needs in lanes:
            drawn = programme.variables(len(most_kwh), (0, most_kwh))
            for own, least_kwh, need_kwh in needs:
                charged = programme.variables(1, (least_kwh, need_kwh))
                programme.equal([(1, drawn[own, None]), (-1, charged)], np.zeros(1))
            flows.append(self._flow(member, 1, drawn))
        return flows

    def _add_net(self, flows: Sequence[_Flow]) -> None:
        programme, tariff = self._programme, self._tariff
        net = programme.variables(
            len(self._zeros),
            linear=tariff.export_micro / MICRO,
            quadratic=self._rule.tie_line_micro / MICRO,
        )
        programme.equal(
            [(1, net), *((-flow.sign, flow.variables) for flow in flows)],
            self._recorded.net_wh.sum(axis=0) / 1000,
        )
        spread = (tariff.ceiling_micro - tariff.floor_micro) / MICRO
        due = spread > 0
        short = programme.variables(int(due.sum()), (0, np.inf), spread[due])
        programme.at_most([(1, net[due]), (-1, short)], self._zeros[due])

    def _add_imports(self, flows: Sequence[_Flow]) -> float:
        """Price each meter's import. Returns the part of that cost which no device changes."""
        programme, recorded = self._programme, self._recorded
        surcharge = _import_surcharge(self._tariff)
        due = surcharge > 0
        fixed_kwh = recorded.import_wh / 1000
        for member in sorted({flow.member for flow in flows}):
            own = [flow for flow in flows if flow.member == member]
            # Where import earns more than export costs, the most is that every draw is imported.
            for flow in own:
                programme.add_cost(flow.variables, surcharge.clip(max=0) * flow.sign.clip(min=0))
            imported = programme.variables(int(due.sum()), (0, np.inf), surcharge[due])
            net_kwh = (recorded.import_wh[member] - recorded.export_wh[member]) / 1000
            terms = [(flow.sign[due], flow.variables[due]) for flow in own]
            programme.at_most([(-1, imported), *terms], -net_kwh[due])
            # A meter may show both import and export, and only a feed takes that import away.
            both = due & (fixed_kwh[member] > net_kwh.clip(min=0))
            feeds = [(flow.sign.clip(max=0)[both], flow.variables[both]) for flow in own]
            programme.at_most([(-1, imported[both[due]]), *feeds], -fixed_kwh[member, both])
            fixed_kwh[member, due] = 0
        return float(fixed_kwh.sum(axis=0) @ surcharge)
