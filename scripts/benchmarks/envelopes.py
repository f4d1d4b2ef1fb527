"""Operating envelopes without foresight: a season of rural1, their cost in time, and grid bounds.

`scripts/benchmark envelopes [season] [variants] [unprotected] [bounds] [speed]`
"""

import logging
import re
import sys
import tempfile
import time
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from commonwatt.examples import simbench
from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community
from commonwatt.model.units import NANO, Floats
from commonwatt.simulation import feeder
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from scripts.cases.bounds import judge_street

_SEASON = Options(first_day=date(2016, 4, 1), last_day=date(2016, 9, 30))
_CHEAP_NIGHTS = 'import = [{ price = 0.09, from = "01:00", to = "05:00" }, { price = 0.3 }]'


def _example(folder: Path, code: str) -> Community:
    simbench.write(folder, code)
    return load_community(folder / "community.toml")


def _with_grid(community: Community, **keys: object) -> Community:
    assert community.settings.grid is not None
    grid = community.settings.grid.model_copy(update=keys)
    return replace(community, settings=community.settings.model_copy(update={"grid": grid}))


def _season(
    community: Community, market: str, has_contests: bool = False, **keys: object
) -> Floats:
    """Prints its figures, and returns what each member pays.

    With envelopes and no generator the plan's contests change no outcome, and they take most of
    the time.
    """
    scenario = make_scenario(_with_grid(community, **keys), replace(_SEASON, market=market))
    simulation, started = Simulation(scenario), time.process_time()
    with nullcontext() if has_contests else patch.object(feeder, "relief_task", return_value=None):
        export_wh = sum(outcome.readings.export_wh.sum(axis=1) for outcome in simulation)
    grid, members = simulation.summary()["grid"], scenario.roster.members
    owns = np.isin(members, [battery.meter for battery in community.settings.batteries])
    cut_wh = np.array([grid["curtailed_wh_by_member"].get(member, 0) for member in members])
    lost = (cut_wh / np.maximum(cut_wh + export_wh, 1))[scenario.has_inverter & ~owns]
    print(
        f"{market}, {keys}: {grid['violation_slots']} slots break a limit, transformer up to "
        f"{grid['max_transformer_loading_percent']:.1f}%, {grid['max_voltage_pu']:.4f} pu, "
        f"{grid['curtailed_wh'] / 1000:,.0f} kWh cut, {lost.min():.1%} to {lost.max():.1%} of each "
        f"export, bills {simulation.bill_nano.sum() / NANO:,.0f}, "
        f"{time.process_time() - started:.0f} s of CPU",
        flush=True,
    )
    return np.asarray(simulation.bill_nano.astype(np.float64) / NANO)


def _against_caps(
    community: Community, market: str, has_contests: bool = False, **keys: Any
) -> None:
    owns = np.isin(community.members, [battery.meter for battery in community.settings.batteries])
    first = _season(community, market, has_contests, **keys)
    gain = _season(community, market, envelopes="caps", **keys) - first
    for name, own in (("owners of batteries", gain[owns]), ("other members", gain[~owns])):
        print(
            f"  against caps alone, {name} gain {own.min():.2f} to {own.max():.2f} each", flush=True
        )


def season(folder: Path) -> None:
    rural1 = _example(folder, "1-LV-rural1--2-sw")
    _against_caps(rural1, "auction", has_contests=True)
    _against_caps(rural1, "auction", max_voltage_pu=1.045)
    _against_caps(rural1, "pool")


def variants(folder: Path) -> None:
    """With the batteries shared, and with nights that are cheaper than the neighbours' surplus."""
    path = _example(folder, "1-LV-rural1--2-sw").path
    text = path.read_text(encoding="utf-8")
    shared = re.sub(r'(batteries]]\n)member = "(.*)"', r'\1name = "at-\2"', text)
    buses = re.findall(r'name = "at-(bus-0*(\d+))"', shared)
    path.write_text(shared + "".join(f"at-{name} = {bus}\n" for name, bus in buses), "utf-8")
    _season(load_community(path), "pool")
    path.write_text(text.replace("import = 0.162", _CHEAP_NIGHTS), "utf-8")
    _against_caps(load_community(path), "auction")


def unprotected(folder: Path) -> None:
    _season(_example(folder, "1-LV-rural1--2-sw"), "auction", has_contests=True, envelopes="off")


def speed(folder: Path) -> None:
    rural3 = _example(folder, "1-LV-rural3--2-sw")
    for market, repeats in (("pool", 2), ("auction", 1)):
        seconds: dict[str, list[float]] = {"off": [], "batteries-first": []}
        for mode in [*seconds] * repeats:
            simulation = Simulation(
                make_scenario(_with_grid(rural3, envelopes=mode), Options(market))
            )
            started = time.process_time()
            simulation.run()
            seconds[mode].append(time.process_time() - started)
        before, after = map(min, seconds.values())
        print(
            f"a year of rural3, {market}: {after:.1f} s of CPU against {before:.1f} s, "
            f"{simulation.summary()['grid']['curtailed_wh']} Wh cut",
            flush=True,
        )


def bounds(folder: Path) -> None:
    def report(bounds_kw: tuple[float, float], seeds: range, has_envelopes: bool = True) -> None:
        for past_days in (7, 0):
            runs = [
                judge_street(folder, bounds_kw, past_days, 3, seed=one, has_envelopes=has_envelopes)
                for one in seeds
            ]
            counts = [
                (*vars(one.flowed).values(), *vars(one.metered).values(), one.is_complete)
                for one in runs
            ]
            beyond, avoidable, metered, by_meters, is_complete = np.hstack(counts)
            print(
                f"{bounds_kw} kW, seeds {list(seeds)}, {past_days} days of history, envelopes "
                f"{has_envelopes}: {beyond.sum()} of {len(beyond)} slots beyond a bound, "
                f"{avoidable.sum()} avoidable. By the sum of the readings {metered.sum()} and "
                f"{by_meters.sum()}, {(by_meters & is_complete).sum()} of those with every reading",
                flush=True,
            )

    report((-4, 2), range(1), has_envelopes=False)
    report((-4, 2), range(1))
    # Nothing was tuned on these seeds.
    for bounds_kw in ((-4, 2), (-5, 2.5), (-2.5, 3.5), (-2, 2)):
        report(bounds_kw, range(11, 14))


def main(*parts: str) -> None:
    logging.disable(logging.WARNING)
    for part in (season, variants, unprotected, bounds, speed):
        if not parts or part.__name__ in parts:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
