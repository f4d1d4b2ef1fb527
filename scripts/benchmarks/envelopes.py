"""Operating envelopes without foresight: a season of rural1, their cost in time, and grid bounds.

`scripts/benchmark envelopes [season] [unprotected] [bounds] [speed]`
"""

import logging
import sys
import tempfile
import time
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from pathlib import Path
from unittest.mock import patch

import numpy as np

from commonwatt.examples import simbench
from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community
from commonwatt.model.units import NANO, Floats
from commonwatt.simulation import feeder
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from scripts.cases.bounds import BOUNDS, beyond_bounds
from scripts.cases.street import DEVICES, write_street

_SEASON = Options(first_day=date(2016, 4, 1), last_day=date(2016, 9, 30))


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
    """Prints its figures, and returns what each member pays, less relief.

    With envelopes and no generator the plan's contests change no outcome, and they take most of
    the time.
    """
    scenario = make_scenario(_with_grid(community, **keys), replace(_SEASON, market=market))
    simulation, started = Simulation(scenario), time.process_time()
    with nullcontext() if has_contests else patch.object(feeder, "relief_task", return_value=None):
        export_wh = sum(outcome.readings.export_wh.sum(axis=1) for outcome in simulation)
    summary, members = simulation.summary(), community.members
    grid, relief = summary["grid"], summary.get("envelopes", {}).get("members", {})
    owns = np.isin(members, [battery.meter for battery in community.settings.batteries])
    cut_wh = np.array([grid["curtailed_wh_by_member"].get(member, 0) for member in members])
    lost = (cut_wh / np.maximum(cut_wh + export_wh, 1))[scenario.has_inverter & ~owns]
    relief_nano = np.array([relief.get(member, {}).get("relief_nano", 0) for member in members])
    print(
        f"{market}, {keys}: {grid['violation_slots']} slots break a limit, transformer up to "
        f"{grid['max_transformer_loading_percent']:.1f}%, {grid['max_voltage_pu']:.4f} pu, "
        f"{grid['curtailed_wh'] / 1000:,.0f} kWh cut, {lost.min():.1%} to {lost.max():.1%} of each "
        f"export, {relief_nano[owns].sum() / NANO:.0f} of relief, bills "
        f"{simulation.bill_nano.sum() / NANO:,.0f}, {time.process_time() - started:.0f} s of CPU",
        flush=True,
    )
    return np.asarray((simulation.bill_nano - relief_nano).astype(np.float64) / NANO)


def season(folder: Path) -> None:
    rural1 = _example(folder, "1-LV-rural1--2-sw")
    owns = np.isin(rural1.members, [battery.meter for battery in rural1.settings.batteries])
    for market in ("auction", "pool"):
        first = _season(rural1, market, has_contests=market == "auction")
        gain = _season(rural1, market, envelopes="caps") - first
        for name, own in (("owners of batteries", gain[owns]), ("other members", gain[~owns])):
            print(
                f"  against caps alone, {name} gain {own.min():.2f} to {own.max():.2f} each",
                flush=True,
            )
    _season(rural1, "auction", max_voltage_pu=1.045)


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
    community = load_community(write_street(folder, DEVICES + BOUNDS, minutes=15, hours=240))
    for first_day, last_day in ((date(2024, 6, 8), None), (None, date(2024, 6, 3))):
        for has_envelopes in (False, True):
            options = Options("equilibrium", "history", first_day, last_day)
            simulation = Simulation(make_scenario(community, options))
            simulation.envelopes = simulation.envelopes if has_envelopes else None
            results = simulation.run()
            beyond, avoidable = beyond_bounds(simulation, results)
            print(
                f"{'a week of' if first_day else 'no'} history, envelopes {has_envelopes}: "
                f"{beyond.sum()} of {len(beyond)} slots beyond a bound, "
                f"{avoidable.sum()} avoidable, "
                f"{(avoidable & ~results.missing.any(axis=0)).sum()} of those with every reading"
            )


def main(*parts: str) -> None:
    logging.disable(logging.WARNING)
    for part in (season, unprotected, bounds, speed):
        if not parts or part.__name__ in parts:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
