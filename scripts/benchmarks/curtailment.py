"""What is curtailed on an overloaded SimBench grid, against `runopp`; and what the checks cost."""

import tempfile
import time
from dataclasses import replace
from datetime import date
from pathlib import Path

from commonwatt.examples import simbench
from commonwatt.grid.feeder import open_feeder
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community
from commonwatt.markets.dispatch.task import Task
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from scripts.cases.dispatch import least_curtailment_w

# The week of the summer's highest loading.
_WEEK = Options("auction", "perfect", date(2016, 7, 25), date(2016, 7, 31))


def _example(folder: Path, code: str) -> Community:
    (folder / code).mkdir()
    simbench.write(folder / code, code)
    return load_community(folder / code / "community.toml")


def _without(community: Community, *keys: str) -> Community:
    empty = {key: None if key == "grid" else () for key in keys}
    return replace(community, settings=community.settings.model_copy(update=empty))


def _reference_kwh(community: Community, tasks: list[Task]) -> float:
    assert community.settings.grid is not None
    feeder = open_feeder(community.settings.grid, community.path, community.members)
    flow, seconds = PowerFlow(feeder.network), community.timeline.slot_seconds
    loads = [
        (flow.metered_va(t.net_wh, 0, seconds), t.curtailable_wh * 3600 / seconds) for t in tasks
    ]
    return sum(least_curtailment_w(feeder, *load) for load in loads) * seconds / 3.6e6


def measure_week(community: Community, options: Options) -> None:
    simulation = Simulation(make_scenario(community, options))
    tasks = [
        Task.from_bytes(transcript.task)
        for outcome in simulation
        if outcome.clearing.contests
        for transcript in outcome.clearing.contests.transcripts
    ]
    grid = simulation.summary()["grid"]
    line = (
        f"{options.forecast}: {grid['planned_violation_slots']} violations planned, "
        f"{grid['violation_slots']} left, transformer up to "
        f"{grid['max_transformer_loading_percent']:.1f}%, {grid['curtailed_wh'] / 1000:.1f} kWh cut"
    )
    print(f"{line} (runopp: {_reference_kwh(community, tasks):.1f})", flush=True)


def _year_seconds(community: Community) -> float:
    simulation = Simulation(make_scenario(community, Options("pool")))
    started = time.process_time()
    for _ in simulation:
        pass
    return time.process_time() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        rural1 = _example(Path(scratch), "1-LV-rural1--2-sw")
        measure_week(rural1, _WEEK)
        rural3 = _without(_example(Path(scratch), "1-LV-rural3--2-sw"), "batteries")
        added = _year_seconds(rural3) - _year_seconds(_without(rural3, "grid"))
        print(f"both checks of a year of {len(rural3.members)} members: {added:.1f} s of CPU")


if __name__ == "__main__":
    main()
