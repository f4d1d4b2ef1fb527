"""`commonwatt dispatch`"""

from pathlib import Path
from typing import Annotated

import typer

from commonwatt.cli.console import print_table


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
    from commonwatt.reports.dispatch import dispatch_json, dispatch_table, dispatch_verdict

    case = opf_case(grid, parse_net(read_grid_file(grid)))
    solution, reference = solve(OpfProblem(case), seed), reference_optimum(case)
    if as_json:
        print(dispatch_json(case, solution, reference))
    else:
        print_table(*dispatch_table(case, solution, reference))
        print("", *dispatch_verdict(solution, reference), sep="\n")
    if not solution.feasible:
        typer.echo(
            f"{grid}: no dispatch was found that meets the limits: "
            "the safe setting has every generator as near to zero as it may be",
            err=True,
        )
        raise typer.Exit(1)
