"""One run, from a community to its folder of results."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from commonwatt.audit.verdict import Verdict
from commonwatt.inputs.community import Community
from commonwatt.inputs.estimates import IN_RUN_FOLDER, Estimates
from commonwatt.inputs.staging import staged
from commonwatt.model.chain_use import ChainUse
from commonwatt.model.progress import Progress, silent
from commonwatt.model.results import Results
from commonwatt.model.totals import estimated_totals
from commonwatt.reports import run_folder
from commonwatt.reports.parts import sections_on
from commonwatt.reports.report import render_report
from commonwatt.simulation.outcome import Outcome
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario


@dataclass(frozen=True)
class Run:
    results: Results
    chain: ChainUse
    verdict: Verdict | None
    """None if no chain was used."""


def run_to_folder(
    community: Community, out: Path, options: Options, chain: str, progress: Progress = silent
) -> Run:
    """`out` changes only if the whole run succeeds."""
    scenario = make_scenario(community, options)
    with staged(out, replaces=run_folder.FILES) as folder, ExitStack() as cleanup:
        simulation, periods, ledger = Simulation(scenario), len(scenario.periods), None
        if chain != "none":
            from commonwatt.simulation.chain.recording import recording

            network = simulation.contests.flow.network if simulation.contests else None
            ledger = cleanup.enter_context(
                recording(scenario, network, chain, folder / run_folder.LEDGER)
            )

        def on_period(outcome: Outcome) -> None:
            if ledger is not None:
                ledger.add(outcome)
            progress("Running the market", outcome.period.index + 1, periods)

        results = simulation.run(on_period)
        estimated = community.estimates.on(results.members, results.timeline)
        results = replace(results, estimated=estimated & results.readings.present)
        use, verdict = (ChainUse("none"), None) if ledger is None else ledger.finish()
        run = Run(results, use, verdict)
        write_results(folder, run, options, simulation.parts())
    return run


def write_results(
    folder: Path, run: Run, options: Options, parts: Mapping[str, tuple[object, Any]]
) -> None:
    """Every file of a run's folder but the ledger."""
    results = run.results
    summary: dict[str, Any] = {
        "format": run_folder.FORMAT,
        "name": results.name,
        "currency": results.currency,
        "market": options.market,
        "forecast": options.forecast,
        "seed": options.seed,
        "start": results.timeline.local(0, results.zone).isoformat(),
        "end": results.timeline.local(results.timeline.slots, results.zone).isoformat(),
        **run_folder.summary_figures(results),
        "chain": asdict(run.chain),
    }
    if results.estimated is not None and (estimated := estimated_totals(results)):
        summary["estimated"] = {results.members[n]: asdict(own) for n, own in estimated.items()}
        estimates = Estimates.of(results.members, results.timeline, results.estimated)
        estimates.write(folder / IN_RUN_FOLDER)
    sections = []
    for name, (subject, figures) in parts.items():
        summary[name] = figures
        sections += sections_on(name, subject, figures, results)
    for name, lines in (
        (run_folder.SUMMARY, [json.dumps(summary, indent=2, ensure_ascii=False), "\n"]),
        (run_folder.TRADES, run_folder.trade_lines(results)),
        (run_folder.BILLS, run_folder.bill_lines(results)),
        (run_folder.REPORT, [render_report(results, run.chain, run.verdict, sections)]),
    ):
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            file.writelines(lines)
