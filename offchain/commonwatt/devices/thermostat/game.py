"""Households take turns at their best response until nobody changes.

`play` has all households in one process. `turns.py` has them in several, and comes to the same
schedules.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numba import njit

from commonwatt.devices.thermostat.costs import (
    OWN_BILL,
    STATE_FIELDS,
    StageCosts,
    community_cost,
    left_to_pool_w,
    schedule_cost,
)
from commonwatt.devices.thermostat.path import best_response_w, corridor_of, keep_within
from commonwatt.devices.thermostat.rooms import Rooms
from commonwatt.model.units import Floats, Ints

Ending = Literal["equilibrium", "cycle", "round limit"]

MAX_ROUNDS = 50
# A room keeps its schedule unless another saves this share of what full power would cost at the
# dearest price. When that is the community's cost, it falls with every change: the game ends.
LEAST_GAIN = 2e-5


class PlayingRooms(NamedTuple):
    """What households keep to themselves, for the rooms that play."""

    rooms: Rooms
    owner: Ints
    """[room]: its member's row in `Loads`."""
    start_c: Floats
    target_c: Floats
    """[room]: where it must be at the end of the last stage."""
    outdoor_c: Floats
    """[stage]"""
    step_c: float


class Loads(NamedTuple):
    """Arrays of [member, stage]."""

    base_w: Floats
    """Net import without the rooms that play."""
    traded_w: Floats
    traded_micro: Floats


@dataclass(frozen=True)
class Outlook:
    """What households expect of a run of stages."""

    costs: StageCosts
    loads: Loads
    outdoor_c: Floats

    def window(self, first: int, stop: int) -> "Outlook":
        costs, span = self.costs, slice(first, stop)
        return Outlook(
            costs._replace(
                import_micro=costs.import_micro[span],
                export_micro=costs.export_micro[span],
                fee_micro=costs.fee_micro[span],
            ),
            Loads(*(np.ascontiguousarray(table[:, span]) for table in self.loads)),
            self.outdoor_c[span],
        )


@dataclass(frozen=True)
class Result:
    power_w: Floats
    """[room, stage]"""
    ending: Ending
    costs: tuple[float, ...]
    """The community's cost at the start and after each round."""

    @property
    def rounds(self) -> int:
        return len(self.costs) - 1


class StoppingRule:
    """Ends a game from what was announced, so all who heard the same end it the same way."""

    def __init__(self, costs: StageCosts) -> None:
        self._stage_costs = costs
        self._positions: list[bytes] = []
        self._schedules: list[Floats] = []
        self._costs: list[float] = []

    def judge(self, net_w: Floats, power_w: Floats) -> Result | None:
        """Call it with the opening position and after every round, until it gives a result."""
        loads = net_w.tobytes()
        earlier = self._positions.copy()
        self._positions.append(loads)
        self._schedules.append(power_w.copy())
        self._costs.append(community_cost(self._stage_costs, net_w))
        if earlier[-1:] == [loads]:
            return Result(self._schedules[-1], "equilibrium", tuple(self._costs))
        if loads in earlier:
            return self._cheapest("cycle", earlier.index(loads))
        if len(earlier) == MAX_ROUNDS:
            return self._cheapest("round limit", 1)
        return None

    def _cheapest(self, ending: Ending, first: int) -> Result:
        """Every round kept every room comfortable, so any of them is safe to end on."""
        cheapest = first + int(np.argmin(self._costs[first:]))
        return Result(self._schedules[cheapest], ending, tuple(self._costs))


def play(costs: StageCosts, homes: PlayingRooms, loads: Loads, start_w: Floats) -> Result:
    """Play from some [room, stage] schedules, which need not be feasible."""
    power_w = feasible_w(homes, start_w)
    stopping = StoppingRule(costs)
    while not (result := stopping.judge(announced_w(homes, loads, power_w), power_w)):
        play_round(costs, homes, loads, power_w)
    return result


@njit(cache=True)
def feasible_w(homes: PlayingRooms, wanted_w: Floats) -> Floats:
    power_w = wanted_w.copy()
    for room in range(len(power_w)):
        start_c, target_c = homes.start_c[room], homes.target_c[room]
        keep_within(
            corridor_of(homes.rooms, room, start_c, target_c, homes.outdoor_c), power_w[room]
        )
    return power_w


@njit(cache=True)
def announced_w(homes: PlayingRooms, loads: Loads, power_w: Floats) -> Floats:
    """[member, stage]: the net import that each household tells the others, in whole watts."""
    net_w = loads.base_w.copy()
    for room in range(len(power_w)):
        for stage in range(power_w.shape[1]):
            net_w[homes.owner[room], stage] += np.rint(abs(power_w[room, stage]))
    return net_w


@njit(cache=True)
def play_round(costs: StageCosts, homes: PlayingRooms, loads: Loads, power_w: Floats) -> None:
    """Give every room one turn, in order. `power_w` is changed in place."""
    stages = power_w.shape[1]
    net_w = announced_w(homes, loads, power_w)
    rows = np.zeros((stages, STATE_FIELDS))
    for member in range(len(net_w)):
        _count(costs, loads, net_w, member, rows, 1.0)
    dearest_micro = 1.0
    for stage in range(stages):
        dearest_micro = max(dearest_micro, abs(costs.import_micro[stage]))

    for room in range(len(power_w)):
        member, schedule_w = homes.owner[room], power_w[room]
        _count(costs, loads, net_w, member, rows, -1.0)
        for stage in range(stages):
            rows[stage, 0] = net_w[member, stage] - np.rint(abs(schedule_w[stage]))
            rows[stage, 1] = _traded_w(costs, loads, member, stage)
            rows[stage, 2] = loads.traded_micro[member, stage]
        start_c, target_c = homes.start_c[room], homes.target_c[room]
        corridor = corridor_of(homes.rooms, room, start_c, target_c, homes.outdoor_c)
        best_w = best_response_w(corridor, costs, rows, homes.step_c)
        least_gain = LEAST_GAIN * max(corridor.most_w, -corridor.least_w) * dearest_micro * stages
        if _gains(costs, rows, schedule_w, best_w, least_gain):
            for stage in range(stages):
                schedule_w[stage] = best_w[stage]
                net_w[member, stage] = rows[stage, 0] + np.rint(abs(best_w[stage]))
        _count(costs, loads, net_w, member, rows, 1.0)


@njit(cache=True)
def _gains(
    costs: StageCosts, rows: Floats, old_w: Floats, new_w: Floats, least_gain: float
) -> bool:
    """Both in fact and in the whole watts that are announced, so that rounding moves nobody."""
    exact = schedule_cost(costs, rows, old_w) - schedule_cost(costs, rows, new_w)
    return exact > least_gain and (
        schedule_cost(costs, rows, np.rint(old_w)) > schedule_cost(costs, rows, np.rint(new_w))
    )


@njit(cache=True)
def _count(
    costs: StageCosts, loads: Loads, net_w: Floats, member: int, rows: Floats, sign: float
) -> None:
    """Add a household to the sums over the others, or take it out."""
    for stage in range(len(rows)):
        traded_w = _traded_w(costs, loads, member, stage)
        pooled_w = max(left_to_pool_w(net_w[member, stage], traded_w), 0.0)
        rows[stage, 3] += sign * net_w[member, stage]
        rows[stage, 4] += sign * pooled_w
        rows[stage, 5] = max(rows[stage, 5] + sign * pooled_w**costs.exponent, 0.0)


@njit(cache=True)
def _traded_w(costs: StageCosts, loads: Loads, member: int, stage: int) -> float:
    """Trades matter only to a household's own bill."""
    return float(loads.traded_w[member, stage]) if costs.objective == OWN_BILL else 0.0
