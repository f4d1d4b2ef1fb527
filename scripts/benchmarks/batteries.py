"""A year of SimBench's largest rural grid, with its batteries shared and private."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from commonwatt.examples import simbench
from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community
from commonwatt.inputs.settings.battery import BatterySettings
from commonwatt.reports.comparison_figures import GRID_ONLY, OPTIMUM, Case
from commonwatt.reports.wording import money
from commonwatt.simulation.compare.cases import CaseSettings, run_case
from commonwatt.simulation.scenario import Options

CODE = "1-LV-rural3--2-sw"


def timed(
    community: Community, batteries: Sequence[BatterySettings], name: str
) -> tuple[Case, float]:
    """Without the feeder, whose checks are not what is measured here."""
    settings = community.settings.model_copy(update={"batteries": batteries, "grid": None})
    started = time.process_time()
    case = run_case(community, CaseSettings(name, settings, community.tariff, Options()))
    assert case is not None
    return case, time.process_time() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        simbench.write(Path(folder), CODE)
        community = load_community(Path(folder) / "community.toml")
    private = community.settings.batteries
    shared = [
        battery.model_copy(update={"member": None, "name": f"battery-{place}"})
        for place, battery in enumerate(private)
    ]
    print(f"{CODE}: {len(community.members)} members, {len(private)} batteries, history forecasts")
    runs = {
        "grid alone": timed(community, private, GRID_ONLY),
        "pool, no batteries": timed(community, (), "pool"),
        **{
            f"{market}, {kind}": timed(community, batteries, market)
            for kind, batteries in (("private", private), ("shared", shared))
            for market in ("pool", "auction")
        },
        "optimum": timed(community, shared, OPTIMUM),
    }
    alone_nano = runs["grid alone"][0].bill_nano
    best_nano = alone_nano - runs["optimum"][0].bill_nano
    # No battery here stands beside a solar roof, and the prices are flat. So one that serves only
    # its own home stays idle, and the pool without batteries is its owner's baseline.
    baseline = runs["pool, no batteries"][0].members or {}
    for name, (case, seconds) in runs.items():
        share = (alone_nano - case.bill_nano) / best_nano
        line = f"{name:20}{money(case.bill_nano, 'EUR'):>15}{share:8.1%} of the best saving"
        line += f"{seconds:6.1f} s of CPU"
        if name.endswith("private") and case.members:
            gains = [baseline[str(own.member)] - case.members[str(own.member)] for own in private]
            line += f"; owners gain {money(min(gains))} to {money(max(gains), 'EUR')} each"
        print(line)


if __name__ == "__main__":
    main()
