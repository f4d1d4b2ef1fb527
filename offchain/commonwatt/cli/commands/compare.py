"""`commonwatt compare`"""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import options
from commonwatt.cli.console import print_table, progress_bar
from commonwatt.model.registry import MARKETS

if TYPE_CHECKING:
    from commonwatt.reports.section import Table


# Typer takes a list of choices only as an enumeration.
_Market = StrEnum("_Market", list(MARKETS))  # type: ignore[misc]


def compare(
    community: options.CommunityFile,
    out: options.OutFolder,
    markets: Annotated[
        list[_Market] | None,
        typer.Option(
            "--market", help="Only these, however slow. May be repeated. By default all quick ones."
        ),
    ] = None,
    forecast: options.Forecast = "history",
    first_day: options.FirstDay = None,
    last_day: options.LastDay = None,
    seeds: Annotated[
        list[int] | None,
        typer.Option("--seed", min=0, metavar="N", help="May be repeated, to run with each."),
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep",
            metavar="KEY=A,B,...",
            help="Run again with each value, as in batteries.capacity_kwh=5,10,20. "
            "If repeated, the keys move together.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on the local cores."),
    ] = None,
) -> None:
    """Compare the grid alone, each market and the optimum on one community."""
    from commonwatt.inputs.load import load_community
    from commonwatt.reports import comparison as shown
    from commonwatt.reports.comparison_figures import PAGE
    from commonwatt.simulation.compare.study import Study, compare_to_folder
    from commonwatt.simulation.compare.sweep import read_sweeps
    from commonwatt.simulation.scenario import Options

    study = Study(
        Options(forecast=forecast, first_day=first_day, last_day=last_day),
        [market.value for market in markets or ()],
        seeds or (0,),
        read_sweeps(sweeps or ()),
        scheduler,
    )
    with progress_bar() as progress:
        comparison = compare_to_folder(load_community(community), out, study, progress)
    print(*shown.sameness(comparison), f"{comparison.name}: {shown.subtitle(comparison)}", sep="\n")
    _print_table(shown.case_table(comparison))
    if len(comparison.trials) > 1:
        _print_table(shown.sweep_table(comparison))
    for note in shown.all_notes(comparison):
        print(f"Note: {note}")
    print(f"Report: {(out / PAGE).absolute()}")


def _print_table(table: "Table") -> None:
    print(f"\n{table.caption}" if table.caption else "")
    print_table(table.header, table.rows)
