"""Tables on standard output, and warnings and progress on standard error."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from commonwatt.model.progress import Progress

if TYPE_CHECKING:
    from rich.progress import TaskID


class _StderrHandler(logging.Handler):
    """Looks up standard error at each line, because a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"{record.levelname.lower()}: {record.getMessage()}", file=sys.stderr)


def show_warnings(level: int) -> None:
    logger = logging.getLogger("commonwatt")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(level)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar for each task. Where standard error is no terminal, the bars are printed once."""
    from rich.console import Console
    from rich.progress import Progress as Bars

    tasks: dict[str, TaskID] = {}
    bars = Bars(console=Console(stderr=True), redirect_stdout=False)

    def report(task: str, done: int, steps: int) -> None:
        if task not in tasks:
            bars.start()
            tasks[task] = bars.add_task(task, total=steps)
        bars.update(tasks[task], completed=done, total=steps)

    try:
        yield report
    finally:
        if tasks:
            bars.stop()


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], texts: int = 1) -> None:
    """The first `texts` columns stand to the left, and the numbers after them to the right."""
    from rich.console import Console
    from rich.table import Table

    table = Table(*headings, box=None, pad_edge=False)
    for column in table.columns[texts:]:
        column.justify = "right"
    for row in rows:
        table.add_row(*(cell if cell.isprintable() else repr(cell) for cell in row))
    # Names stay text, and no line is wrapped or cut to the terminal's width.
    for line in Console(width=10_000, markup=False, emoji=False).render_lines(table, pad=False):
        print("".join(segment.text for segment in line).rstrip())
