"""`commonwatt dispatch`"""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(dispatch)


def dispatch(
    grid: Annotated[
        Path, typer.Argument(metavar="GRID.json", help="A pandapower network, saved as JSON.")
    ],
    seed: Annotated[int, typer.Option(min=0, help="Seeds the genetic algorithm.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Dispatch a network's controllable generators, and compare the cost with runopp's."""
    from commonwatt.grid.net_file import parse_net
    from commonwatt.grid.opf_case import opf_case, reference_optimum
    from commonwatt.inputs.grid_file import read_grid_file
    from commonwatt.markets.dispatch.standalone import OpfProblem, solve
    from commonwatt.reports.dispatch import dispatch_json, dispatch_text

    case = opf_case(grid, parse_net(read_grid_file(grid)))
    solution = solve(OpfProblem(case), seed)
    show = dispatch_json if as_json else dispatch_text
    print(show(case, solution, reference_optimum(case)))
    if not solution.feasible:
        typer.echo(
            f"{grid}: no dispatch was found that meets the limits: "
            "the safe setting has every generator as near to zero as it may be",
            err=True,
        )
        raise typer.Exit(1)
