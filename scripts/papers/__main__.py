"""`scripts/reproduce [PAPER...] [--out DIR]`."""

import sys
import time
from collections.abc import Sequence
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from commonwatt.inputs.staging import staged
from commonwatt.model.errors import InputError
from commonwatt.reports.page import render_page
from commonwatt.reports.section import Section, Table

PAGE = "papers.html"
DEFAULT_OUT = Path(__file__).parents[2] / "out/papers"


class Paper(StrEnum):
    """Each is a module here, with a function `sections`."""

    SIOZIOS = "siozios"
    GALICI = "galici"
    DING = "ding"
    BELGIOIOSO = "belgioioso"


app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def reproduce(
    papers: Annotated[list[Paper] | None, typer.Argument(help="By default all.")] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help=f"Where to write {PAGE}.", show_default="out/papers")
    ] = DEFAULT_OUT,
) -> None:
    """Run the papers' experiments, print their tables and draw their figures."""
    chosen = [paper for paper in Paper if not papers or paper in papers]
    try:
        with staged(out) as folder:
            sections = [section for paper in chosen for section in _run(paper)]
            subtitle = "Each paper's result beside Commonwatt's, and the reason where they differ."
            page = render_page("The papers' experiments", subtitle, sections)
            (folder / PAGE).write_text(page, encoding="utf-8")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None
    print(f"Page: {out / PAGE}")


def _run(paper: Paper) -> Sequence[Section]:
    print(f"Running {paper} ...", file=sys.stderr)
    started = time.process_time()
    sections: Sequence[Section] = import_module(f"scripts.papers.{paper}").sections()
    for section in sections:
        print(f"## {section.title}", *map(_markdown, section.tables), sep="\n\n", end="\n\n")
    sys.stdout.flush()
    print(f"{paper} took {time.process_time() - started:.0f} s of CPU", file=sys.stderr)
    return sections


def _markdown(table: Table) -> str:
    header, *rows = (f"| {' | '.join(row)} |" for row in (table.header, *table.rows))
    caption = [table.caption, ""] if table.caption else []
    return "\n".join([*caption, header, "|---" * len(table.header) + "|", *rows])


if __name__ == "__main__":
    app(prog_name="scripts/reproduce")
