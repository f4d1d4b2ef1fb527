"""One community under the grid alone, each market and the optimum."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import get_args

from commonwatt.inputs.allocation import check_key
from commonwatt.inputs.community import Community
from commonwatt.inputs.staging import staged
from commonwatt.model.choices import MarketName
from commonwatt.model.progress import Progress, silent
from commonwatt.reports import comparison_figures as figures
from commonwatt.reports.comparison import render_comparison
from commonwatt.reports.comparison_figures import GRID_ONLY, OPTIMUM, Case, Comparison, Trial
from commonwatt.simulation.compare import workers
from commonwatt.simulation.compare.cases import CaseSettings
from commonwatt.simulation.compare.sweep import changed
from commonwatt.simulation.scenario import Options, Scenario, make_scenario

# Sizes decide, not a clock, so that every machine compares the same cases. Each limit is a minute
# or two of one core.
_MOST_SEARCHED_MEMBER_SLOTS = 400_000
_MOST_CENTRAL_MEMBER_SLOTS = 5_000_000
_MOST_DISPATCHED_SLOTS = 3_000
_MOST_CONTESTED_SLOTS = 750
# Below this, starting processes takes longer than the cases.
_FEW_MEMBER_SLOTS = 10_000


@dataclass(frozen=True)
class Study:
    options: Options
    """Its market and its seed are not read."""
    markets: Sequence[MarketName] = ()
    """By default all that are quick enough."""
    seeds: Sequence[int] = (0,)
    sweep: Sequence[Mapping[str, str]] = ()
    """Each step's changes to the settings."""
    scheduler: str | None = None


def compare_to_folder(
    community: Community, out: Path, study: Study, progress: Progress = silent
) -> Comparison:
    """`out` changes only if every case succeeds."""
    with staged(out) as folder:
        comparison = compare(community, study, progress)
        text = json.dumps(figures.comparison_json(comparison), indent=2, ensure_ascii=False)
        (folder / figures.FIGURES).write_text(text + "\n", encoding="utf-8")
        (folder / figures.PAGE).write_text(render_comparison(comparison), encoding="utf-8")
    return comparison


def compare(community: Community, study: Study, progress: Progress = silent) -> Comparison:
    options = replace(study.options, market="pool")
    scenario = make_scenario(community, options)
    steps = [{}, *study.sweep]
    variants = [community, *(changed(community, changes) for changes in study.sweep)]
    for variant in variants[1:]:
        if variant.settings.settlement.key == "operator":
            check_key(variant)
    for variant, market in product(variants, study.markets):
        variant.settings.market_for(market)
    left_out = {} if study.markets else _too_slow(scenario) | _ruled_out(variants)
    wanted = study.markets or get_args(MarketName)
    markets = [name for name in get_args(MarketName) if name in wanted and name not in left_out]
    names, seeds = (GRID_ONLY, *markets, OPTIMUM), list(dict.fromkeys(study.seeds))

    def key(step: int, seed: int, name: str) -> tuple[int, int, str]:
        return step, seeds[0] if name == OPTIMUM else seed, name

    planned = [(step, seed) for step in range(len(steps)) for seed in seeds]
    jobs = {
        key(step, seed, name): CaseSettings(
            name, variants[step].settings, variants[step].tariff, replace(options, seed=seed)
        )
        for step, seed in planned
        for name in names
    }
    done = dict(zip(jobs, _run(scenario, list(jobs.values()), study, progress), strict=True))
    trials = [
        Trial(
            steps[step],
            seed,
            {name: case for name in names if (case := done[key(step, seed, name)])},
        )
        for step, seed in planned
    ]
    if None in done.values():
        left_out[OPTIMUM] = "its solver failed: try a shorter range."
    span, zone = scenario.span, community.settings.timezone
    first_day, last_day = (
        scenario.timeline.local(slot, zone).date() for slot in (span.start, span.stop - 1)
    )
    return Comparison(
        community.settings.name,
        community.settings.currency,
        first_day,
        last_day,
        forecast=study.options.forecast,
        trials=trials,
        left_out=left_out,
        notes=_notes(variants, trials),
    )


def _run(
    scenario: Scenario, jobs: Sequence[CaseSettings], study: Study, progress: Progress
) -> list[Case | None]:
    community = scenario.community
    if study.scheduler is not None:
        finished = workers.on_cluster(study.scheduler, community, jobs)
    elif _member_slots(scenario) * len(jobs) < _FEW_MEMBER_SLOTS:
        finished = workers.in_this_process(community, jobs)
    else:
        finished = workers.on_local_cores(community, jobs)
    cases: list[Case | None] = [None] * len(jobs)
    progress("Running the cases", 0, len(jobs))
    for count, (place, case) in enumerate(finished, 1):
        cases[place] = case
        progress("Running the cases", count, len(jobs))
    return cases


def _member_slots(scenario: Scenario) -> int:
    return len(scenario.roster.members) * int(scenario.span.stop - scenario.span.start)


def _too_slow(scenario: Scenario) -> dict[str, str]:
    central = scenario.settings.equilibrium.solver == "central"
    most = _MOST_CENTRAL_MEMBER_SLOTS if central else _MOST_SEARCHED_MEMBER_SLOTS
    most_slots = _MOST_CONTESTED_SLOTS if scenario.settings.generators else _MOST_DISPATCHED_SLOTS
    slow = {
        "equilibrium": _member_slots(scenario) > most,
        "dispatch": scenario.span.stop - scenario.span.start > most_slots,
    }
    return {
        market: f"it is slow over so long a range. Shorten it, or ask with --market {market}."
        for market, is_slow in slow.items()
        if is_slow
    }


def _ruled_out(variants: Sequence[Community]) -> dict[str, str]:
    setting = next(filter(None, (one.settings.pool_only_setting for one in variants)), None)
    others = [market for market in get_args(MarketName) if market != "pool"]
    return dict.fromkeys(others, f"{setting} is for the pool.") if setting else {}


def _notes(variants: Sequence[Community], trials: Sequence[Trial]) -> list[str]:
    settings = [variant.settings for variant in variants]
    notes = []
    if any(one.pool_only_setting for one in settings):
        notes.append(
            "The pool is billed by the settings' key and prices. The optimum shares all that it "
            "can wherever that saves money, as the dynamic key does."
        )
    elif not any(one.devices for one in settings):
        notes.append(
            "No device is flexible here, so every market saves the same: the shared energy times "
            "the tariff spread. The markets differ only in who gets it."
        )
    if any(one.settlement.key == "operator" for one in settings):
        notes.append(
            "The grid operator's allocation can save more than the optimum, where it takes more "
            "from members than it gives them, or counts meters that these files lack."
        )
    if any((variant.tariff.fee_micro < 0).any() for variant in variants):
        notes.append(
            "The savings include the premium on shared energy. The community's account bears it "
            "until it is paid."
        )
    if any(one.generators for one in settings):
        notes.append("Every bill here includes the generators' running costs.")
    if any(one.settlement.tie_line for one in settings):
        notes.append(
            "The markets and the optimum pay the tie-line charge into the community's account. "
            "Under the grid alone nobody pays it, so a saving can be negative."
        )
    notes += (note for trial in trials for case in trial.cases.values() for note in case.notes)
    return list(dict.fromkeys(notes))
