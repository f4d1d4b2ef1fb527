"""`commonwatt demo`"""

import tempfile
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli.console import progress_bar

if TYPE_CHECKING:
    from commonwatt.inputs.community import Community
    from commonwatt.simulation.run import Run

_SUMMER_DAYS = (date(2016, 7, 18), date(2016, 7, 20))


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")] = Path(
        "commonwatt-demo"
    ),
    live: Annotated[
        bool,
        typer.Option(
            "--live", help="Run one day with a node, a broker and a daemon for each party."
        ),
    ] = False,
) -> None:
    """Trade, settle and audit three summer days of the example village, and write a report."""
    from commonwatt.cli.run_output import show_run

    show_run(_live(out) if live else _simulated(out), out)


def _simulated(out: Path) -> "Run":
    from commonwatt.simulation.run import run_to_folder
    from commonwatt.simulation.scenario import Options

    with tempfile.TemporaryDirectory() as scratch, progress_bar() as progress:
        options = Options("auction", "history", *_SUMMER_DAYS)
        return run_to_folder(_village(Path(scratch)), out, options, "tester", progress)


def _live(out: Path) -> "Run":
    from commonwatt.live.rig.demo import find_node, run_demo
    from commonwatt.live.runtime.signals import stopped_by_signals

    program = find_node()
    with stopped_by_signals(), tempfile.TemporaryDirectory() as scratch:
        return run_demo(_village(Path(scratch)), program, out, partial(print, flush=True))


def _village(folder: Path) -> "Community":
    from commonwatt.examples.catalogue import write_example
    from commonwatt.inputs.load import load_community

    write_example("village", folder)
    return load_community(folder / "community.toml")
