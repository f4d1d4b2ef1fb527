"""Warnings and progress, both on standard error."""

import logging
import sys
from collections.abc import Iterator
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
