"""What `run` and `demo` print when they finish."""

from pathlib import Path

import typer

from commonwatt.model.totals import MemberTotals, estimated_totals, member_totals
from commonwatt.model.units import decimal_text, round_div
from commonwatt.reports.run_folder import REPORT
from commonwatt.simulation.run import Run


def show_run(run: Run, out: Path) -> None:
    """Print the headline figures. Exit with 1 if the run's own audit failed."""
    results = run.results
    members = member_totals(results)
    whole = sum(members, MemberTotals())

    def money(nano: int) -> str:
        return f"{decimal_text(round_div(nano, 10**7), 2)} {results.currency}"

    timeline = results.timeline
    first, last = (timeline.local(slot, results.zone).date() for slot in (0, timeline.slots - 1))
    print(f"{results.name}: {len(members)} members, {first} to {last}, {results.market}")
    print(f"  shared      {decimal_text(int(results.bills.shared_wh.sum()), 3)} kWh")
    print(f"  bills       {money(whole.bill_nano)}")
    print(f"  grid alone  {money(whole.grid_only_nano)}")
    print(f"  saved       {money(whole.saving_nano)}")
    if missing := whole.missing_slots:
        print(f"  missing     {missing:,} readings")
    if estimated := sum(own.slots for own in estimated_totals(results).values()):
        print(f"  estimated   {estimated:,} readings")
    if run.verdict is None:
        print("Nothing was settled: --chain none applies the rule in Python, with no ledger.")
    elif run.verdict.clean:
        print(f"Settled on {run.chain.kind} for {run.chain.gas_used:,} gas. The audit is clean.")
    else:
        print(f"Settled on {run.chain.kind}, but the audit failed: {run.verdict.findings[0]}")
    print(f"Report: {(out / REPORT).absolute()}")
    if run.verdict is not None and not run.verdict.clean:
        raise typer.Exit(1)
