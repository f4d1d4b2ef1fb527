"""With hindsight: in which slots beyond the grid bounds could a device have kept them?"""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from commonwatt.household.plan import Delivery
from commonwatt.inputs.load import load_community
from commonwatt.model.readings import Readings
from commonwatt.model.registry import BATTERIES, GENERATORS, THERMOSTATS
from commonwatt.model.units import MAX_WH, Bools, Ints
from commonwatt.simulation.envelopes import EnvelopeRun
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from scripts.cases.street import DEVICES, street_meters, write_street

_BOUNDS = '\n[equilibrium]\ngrid_min_kw = {}\ngrid_max_kw = {}\nsolver = "central"\n'


@dataclass(frozen=True)
class Verdict:
    """Arrays run over the slots."""

    beyond: Bools
    avoidable: Bools
    """Beyond a bound that other set-points in that slot, from the same states of charge, would
    have kept. A room may rest unless it ends at the edge of its band."""


@dataclass(frozen=True)
class Verdicts:
    metered: Verdict
    """On the sum of the readings, which lacks any that did not arrive."""
    flowed: Verdict
    """On what crossed the tie-line. The street knows that, and no controller is told."""
    is_complete: Bools
    """Every reading arrived."""


def judge_street(
    folder: Path,
    bounds_kw: tuple[float, float],
    past_days: int,
    days: int,
    *,
    seed: int = 0,
    minutes: int = 15,
    has_envelopes: bool = True,
) -> Verdicts:
    hours, first_day = 240, date(2024, 6, 1) + timedelta(past_days)
    path = write_street(folder, DEVICES + _BOUNDS.format(*bounds_kw), minutes, hours, seed)
    options = Options("equilibrium", "history", first_day, first_day + timedelta(days - 1))
    simulation = Simulation(make_scenario(load_community(path), options))
    simulation.envelopes = simulation.envelopes if has_envelopes else None
    deliver, caps_wh = EnvelopeRun.deliver, []

    async def watched(run: EnvelopeRun, delivery: Delivery) -> tuple[Readings, Ints]:
        readings, cap_wh = await deliver(run, delivery)
        caps_wh.append(cap_wh)
        return readings, cap_wh

    with patch.object(EnvelopeRun, "deliver", watched):
        results = simulation.run()

    # The shared battery has the last row, and nothing else behind its meter.
    own_wh = np.pad(street_meters(minutes, hours, seed)[0], ((0, 1), (0, 0)))
    net_wh = own_wh[:, simulation.scenario.span]
    solar_wh = np.maximum(-net_wh, 0)
    for simulator in simulation.context.simulators.values():
        net_wh = net_wh + simulator.device.by_household(simulator.load_wh)
    net_wh += np.clip(-net_wh - (np.hstack(caps_wh) if caps_wh else MAX_WH), 0, solar_wh)
    present = results.readings.present
    assert (net_wh * present == results.readings.net_wh).all()
    return Verdicts(
        _judge(simulation, net_wh, solar_wh, present),
        _judge(simulation, net_wh, solar_wh, results.enrolled),
        np.asarray(~results.missing.any(axis=0)),
    )


def _judge(simulation: Simulation, net_wh: Ints, solar_wh: Ints, counted: Bools) -> Verdict:
    simulators = dict[str, Any](simulation.context.simulators)
    lower_wh, raise_wh = np.zeros((2, *net_wh.shape))
    raise_wh += np.clip(-net_wh, 0, solar_wh)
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
    sum_wh = (net_wh * counted).sum(axis=0)
    over_wh = sum_wh - sum_wh.clip(*simulation.context.grid_range_wh)
    reach_wh = (np.where(over_wh > 0, lower_wh, raise_wh) * counted).sum(axis=0)
    return Verdict(over_wh != 0, (over_wh != 0) & (np.abs(over_wh) <= reach_wh))
