"""`commonwatt demo`"""

import tempfile
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from commonwatt.cli.console import progress_bar

_SUMMER_DAYS = (date(2016, 7, 18), date(2016, 7, 20))


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")] = Path(
        "commonwatt-demo"
    ),
) -> None:
    """Trade, settle and audit three summer days of the example village, and write a report."""
    from commonwatt.cli.run_output import show_run
    from commonwatt.examples.catalogue import write_example
    from commonwatt.inputs.load import load_community
    from commonwatt.simulation.run import run_to_folder
    from commonwatt.simulation.scenario import Options

    with tempfile.TemporaryDirectory() as scratch, progress_bar() as progress:
        write_example("village", Path(scratch))
        village = load_community(Path(scratch, "community.toml"))
        finished = run_to_folder(
            village, out, Options("auction", "history", *_SUMMER_DAYS), "tester", progress
        )
    show_run(finished, out)


def register(app: typer.Typer) -> None:
    app.command()(demo)
