"""One room's best response: the shortest path through its temperatures, stage by stage.

The paper's edges join the nodes of one fixed grid. In a heavy building a tenth of a degree in five
minutes is most of the device's power, and such a graph falls apart. So each stage's nodes span
just the temperatures that can be used, and an edge may also end between two nodes, where the
remaining cost is interpolated. Every path is then exactly feasible.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from commonwatt.devices.thermostat.costs import (
    OWN_BILL,
    StageCosts,
    StageState,
    stage_cost,
    state_at,
)
from commonwatt.devices.thermostat.rooms import Rooms
from commonwatt.model.units import Floats

# Evenly spaced powers to try besides the edges to nodes. The path itself has one node a stage, so
# it can afford many more than the pass over all nodes.
_NODE_LEVELS, _PATH_LEVELS = 4, 16
# How often the search is repeated, each time with nodes so many times closer.
_REFINEMENTS, _CLOSER = 3, 3
# Full power moves a light room by this much in a stage. A heavier one's nodes are closer in
# proportion, so that they tell as many powers apart.
_LIGHT_ROOM_C = 0.25
_MAX_GAPS = 1000


class Corridor(NamedTuple):
    """Where a room may go. Bounds are arrays of [stage + 1], from now to the horizon's end."""

    retention: float
    gain_c_per_w: float
    least_w: float
    most_w: float
    outdoor_c: Floats
    low_c: Floats
    high_c: Floats


class _Ahead(NamedTuple):
    """A stage's device, and the nodes at its end."""

    gain_c_per_w: float
    least_w: float
    most_w: float
    low_c: float
    high_c: float
    gaps: int


@njit(cache=True)
def corridor_of(
    rooms: Rooms, room: int, start_c: float, target_c: float, outdoor_c: Floats
) -> Corridor:
    """The temperatures in the band that can be reached, and from which the target can be.

    Where the band or the target is out of reach, the nearest temperature takes its place.
    """
    retention, gain = rooms.retention[room], rooms.gain_c_per_w[room]
    least_w, most_w = rooms.least_w[room], rooms.most_w[room]
    coldest_c = rooms.setpoint_c[room] - rooms.band_c[room]
    warmest_c = rooms.setpoint_c[room] + rooms.band_c[room]
    stages = len(outdoor_c)
    low_c, high_c = np.empty(stages + 1), np.empty(stages + 1)
    low_c[0] = high_c[0] = start_c
    for stage in range(stages):
        drift_c = (1 - retention) * outdoor_c[stage]
        lowest_c = retention * low_c[stage] + drift_c + gain * least_w
        highest_c = retention * high_c[stage] + drift_c + gain * most_w
        low_c[stage + 1] = _clip(coldest_c, lowest_c, highest_c)
        high_c[stage + 1] = _clip(warmest_c, lowest_c, highest_c)
    low_c[stages] = high_c[stages] = _clip(target_c, low_c[stages], high_c[stages])
    for stage in range(stages - 1, 0, -1):
        drift_c = (1 - retention) * outdoor_c[stage]
        lowest_c = (low_c[stage + 1] - drift_c - gain * most_w) / retention
        highest_c = (high_c[stage + 1] - drift_c - gain * least_w) / retention
        low_c[stage] = _clip(lowest_c, low_c[stage], high_c[stage])
        high_c[stage] = _clip(highest_c, low_c[stage], high_c[stage])
    return Corridor(retention, gain, least_w, most_w, outdoor_c, low_c, high_c)


@njit(cache=True)
def keep_within(corridor: Corridor, power_w: Floats) -> None:
    """Change a schedule in place, as late and as little as keeps the room in its corridor."""
    room_c = corridor.low_c[0]
    for stage in range(len(power_w)):
        drifted_c = _drifted_c(corridor.retention, room_c, corridor.outdoor_c[stage])
        lowest_w, highest_w = _power_range(_ahead(corridor, stage, np.inf), drifted_c)
        power_w[stage] = _clip(power_w[stage], lowest_w, highest_w)
        room_c = drifted_c + corridor.gain_c_per_w * power_w[stage]


@njit(cache=True)
def best_response_w(corridor: Corridor, costs: StageCosts, rows: Floats, step_c: float) -> Floats:
    """The cheapest power for each stage. `state_at` reads each stage from `rows`.

    The shortest path is searched again close to itself, where the same effort buys closer nodes.
    """
    reach_c = corridor.gain_c_per_w * max(corridor.most_w, -corridor.least_w)
    step_c *= min(reach_c / _LIGHT_ROOM_C, 1.0)
    power_w = _shortest_path(corridor, costs, rows, step_c)
    for _ in range(_REFINEMENTS):
        near = _around(corridor, power_w, _effort(costs) * step_c)
        step_c /= _CLOSER
        power_w = _shortest_path(near, costs, rows, step_c)
    return power_w


@njit(cache=True)
def _around(corridor: Corridor, power_w: Floats, within_c: float) -> Corridor:
    low_c, high_c = corridor.low_c.copy(), corridor.high_c.copy()
    room_c = low_c[0]
    for stage in range(len(power_w)):
        room_c = _drifted_c(corridor.retention, room_c, corridor.outdoor_c[stage])
        room_c += corridor.gain_c_per_w * power_w[stage]
        bounds_c = low_c[stage + 1], high_c[stage + 1]
        low_c[stage + 1] = _clip(room_c - within_c, *bounds_c)
        high_c[stage + 1] = _clip(room_c + within_c, *bounds_c)
    return Corridor(*corridor[:5], low_c, high_c)


@njit(cache=True)
def _shortest_path(corridor: Corridor, costs: StageCosts, rows: Floats, step_c: float) -> Floats:
    stages = len(corridor.outdoor_c)
    node_levels, path_levels = _NODE_LEVELS * _effort(costs), _PATH_LEVELS * _effort(costs)
    widest = 1
    for stage in range(stages):
        widest = max(widest, _ahead(corridor, stage, step_c).gaps)
    # remaining[stage, node]: the least cost from a node at the end of that stage.
    remaining = np.zeros((stages, widest + 1))
    for stage in range(stages - 1, 0, -1):
        state, after = state_at(costs, rows, stage), remaining[stage]
        here, ahead = _ahead(corridor, stage - 1, step_c), _ahead(corridor, stage, step_c)
        for node in range(here.gaps + 1):
            room_c = here.low_c + (here.high_c - here.low_c) * node / here.gaps
            drifted_c = _drifted_c(corridor.retention, room_c, corridor.outdoor_c[stage])
            remaining[stage - 1, node] = _best_edge(ahead, after, state, drifted_c, node_levels)[0]

    power_w = np.empty(stages)
    room_c = corridor.low_c[0]
    for stage in range(stages):
        state, ahead = state_at(costs, rows, stage), _ahead(corridor, stage, step_c)
        drifted_c = _drifted_c(corridor.retention, room_c, corridor.outdoor_c[stage])
        power_w[stage] = _best_edge(ahead, remaining[stage], state, drifted_c, path_levels)[1]
        room_c = drifted_c + corridor.gain_c_per_w * power_w[stage]
    return power_w


@njit(cache=True, error_model="numpy")
def _best_edge(
    ahead: _Ahead, remaining: Floats, state: StageState, drifted_c: float, levels: int
) -> tuple[float, float]:
    """The least cost to the horizon's end, and this stage's power on that way."""
    lowest_w, highest_w = _power_range(ahead, drifted_c)
    gap_w = max(ahead.high_c - ahead.low_c, 1e-12) / (ahead.gaps * ahead.gain_c_per_w)
    first_node_w = (ahead.low_c - drifted_c) / ahead.gain_c_per_w
    nodes_per_w = 1 / gap_w

    def place_of(power_w: float) -> float:
        return _clip((power_w - first_node_w) * nodes_per_w, 0.0, float(ahead.gaps))

    def between_nodes(power_w: float) -> tuple[float, float]:
        place = place_of(power_w)
        node = min(int(place), ahead.gaps - 1)
        rest = remaining[node] + (remaining[node + 1] - remaining[node]) * (place - node)
        return stage_cost(state, power_w) + rest, power_w

    best = between_nodes(lowest_w)
    if lowest_w == highest_w:
        return best
    level_w = (highest_w - lowest_w) / levels
    for level in range(1, levels + 1):
        best = _cheaper(best, between_nodes(min(lowest_w + level * level_w, highest_w)))
    # The cost bends where the device is off, the meter meets its trades or zero, or the tie line
    # turns round.
    for bend_w in (0.0, -state.rest_w, state.traded_w - state.rest_w, _tie_line_bend_w(state)):
        if bend_w >= 0 and lowest_w < bend_w < highest_w:
            best = _cheaper(best, between_nodes(bend_w))
        if bend_w > 0 and lowest_w < -bend_w < highest_w:
            best = _cheaper(best, between_nodes(-bend_w))
    for node in range(int(place_of(lowest_w)) + 1, int(np.ceil(place_of(highest_w)))):
        node_w = first_node_w + node * gap_w
        best = _cheaper(best, (stage_cost(state, node_w) + remaining[node], node_w))
    return best


@njit(cache=True)
def _effort(costs: StageCosts) -> int:
    """An own bill bends far more sharply than the other costs, and is not convex."""
    return 2 if costs.objective == OWN_BILL else 1


@njit(cache=True)
def _tie_line_bend_w(state: StageState) -> float:
    return -state.rest_w - state.others_net_w


@njit(cache=True)
def _cheaper(best: tuple[float, float], edge: tuple[float, float]) -> tuple[float, float]:
    return edge if edge[0] < best[0] else best


@njit(cache=True)
def _ahead(corridor: Corridor, stage: int, step_c: float) -> _Ahead:
    low_c, high_c = corridor.low_c[stage + 1], corridor.high_c[stage + 1]
    gaps = int(_clip(np.ceil((high_c - low_c) / step_c - 1e-9), 1.0, float(_MAX_GAPS)))
    return _Ahead(corridor.gain_c_per_w, corridor.least_w, corridor.most_w, low_c, high_c, gaps)


@njit(cache=True)
def _power_range(ahead: _Ahead, drifted_c: float) -> tuple[float, float]:
    return (
        _clip((ahead.low_c - drifted_c) / ahead.gain_c_per_w, ahead.least_w, ahead.most_w),
        _clip((ahead.high_c - drifted_c) / ahead.gain_c_per_w, ahead.least_w, ahead.most_w),
    )


@njit(cache=True)
def _drifted_c(retention: float, room_c: float, outdoor_c: float) -> float:
    return retention * room_c + (1 - retention) * outdoor_c


@njit(cache=True)
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
