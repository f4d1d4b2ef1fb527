"""One run, from a community to its folder of results."""

import json
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

from commonwatt.audit.verdict import Verdict
from commonwatt.inputs.community import Community
from commonwatt.inputs.staging import staged
from commonwatt.model.chain_use import ChainUse
from commonwatt.model.progress import Progress, silent
from commonwatt.model.results import Results
from commonwatt.reports import run_folder
from commonwatt.simulation.assembly import assemble
from commonwatt.simulation.pipeline import Tally, simulate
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
    scenario = make_scenario(community, options)
    with staged(out, replaces=run_folder.FILES) as folder, ExitStack() as stack:
        market, stages = assemble(scenario)
        everyone = (market, *stages)
        for stage in everyone:
            stack.callback(stage.close)
        tally = Tally(scenario)
        periods = len(scenario.periods)
        for outcome in simulate(scenario, market, stages):
            tally.add(outcome)
            progress("Running the market", outcome.period.index + 1, periods)
        run = Run(tally.results(), ChainUse("none"), None)
        summary = {"format": run_folder.FORMAT, **run_folder.summary_figures(run.results)}
        summary["chain"] = asdict(run.chain)
        for stage in everyone:
            summary |= stage.summary()
        (folder / run_folder.SUMMARY).write_text(json.dumps(summary, indent=1))
    return run
