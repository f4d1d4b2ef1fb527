"""A community through the product's pipeline, with no chain."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from commonwatt.inputs.community import Community
from commonwatt.model.results import Results
from commonwatt.simulation.assembly import assemble
from commonwatt.simulation.pipeline import results_of, simulate
from commonwatt.simulation.scenario import Options, make_scenario


@dataclass(frozen=True)
class Run:
    results: Results
    summary: Mapping[str, Any]
    """What the market and the devices add to summary.json."""


def run(community: Community, options: Options) -> Run:
    scenario = make_scenario(community, options)
    market, stages = assemble(scenario)
    with ExitStack() as cleanup:
        for stage in (market, *stages):
            cleanup.callback(stage.close)
        results = results_of(scenario, simulate(scenario, market, stages))
        summary = {
            key: part for stage in (market, *stages) for key, part in stage.summary().items()
        }
    return Run(results, summary)
