"""A community through the product's pipeline, with no chain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from commonwatt.inputs.community import Community
from commonwatt.model.results import Results
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario


@dataclass(frozen=True)
class Run:
    results: Results
    summary: Mapping[str, Any]
    """What the market and the devices add to summary.json."""


def run(community: Community, options: Options) -> Run:
    simulation = Simulation(make_scenario(community, options))
    return Run(simulation.run(), simulation.summary())
