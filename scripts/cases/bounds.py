"""With hindsight: in which slots beyond the grid bounds could a device have kept them?"""

from typing import Any

import numpy as np

from commonwatt.model.registry import BATTERIES, GENERATORS, THERMOSTATS
from commonwatt.model.results import Results
from commonwatt.model.units import Bools
from commonwatt.simulation.pipeline import Simulation

BOUNDS = '\n[equilibrium]\ngrid_min_kw = -4\ngrid_max_kw = 2\nsolver = "central"\n'


def beyond_bounds(simulation: Simulation, results: Results) -> tuple[Bools, Bools]:
    """[slot]: beyond a bound, and of those the ones that other set-points in that slot, from the
    same states of charge, would have kept within it. A room may rest unless it ends at the edge
    of its band."""
    readings, simulators = results.readings, dict[str, Any](simulation.context.simulators)
    lower_wh, raise_wh = np.zeros((2, *readings.present.shape))
    raise_wh += np.minimum(
        readings.export_wh, simulation.scenario.recorded.export_wh[:, simulation.scenario.span]
    )
    for name, simulator in simulators.items():
        device, load_wh = simulator.device, simulator.load_wh
        least_wh = most_wh = load_wh
        if name == BATTERIES:
            reach = [one.reach_wh(0, wh) for one, wh in zip(device.batteries, load_wh, strict=True)]
            least_wh, _, most_wh = np.stack(reach, axis=1)
        elif name == GENERATORS:
            least_wh, most_wh = np.array([[-one.max_wh] for one in device.units.values()]), 0
        elif name == THERMOSTATS:
            rooms, stages = device.rooms, load_wh.shape[1]
            end_c = simulator.room_c.reshape(len(load_wh), stages, -1)[..., -1]
            drawn_w = simulator.power_w.reshape(len(load_wh), stages, -1).sum(axis=-1)
            idle_c = end_c - rooms.gain_c_per_w[:, None] * drawn_w
            least_wh = load_wh * (np.abs(idle_c.T - rooms.setpoint_c) > rooms.band_c).T
        lower_wh += device.by_household(load_wh - least_wh)
        raise_wh += device.by_household(most_wh - load_wh)
    net_wh = readings.net_wh.sum(axis=0)
    over_wh = net_wh - net_wh.clip(*simulation.context.grid_range_wh)
    reach_wh = (np.where(over_wh > 0, lower_wh, raise_wh) * readings.present).sum(axis=0)
    return over_wh != 0, (over_wh != 0) & (np.abs(over_wh) <= reach_wh)
