"""Questions to whoever is at the terminal. A script is never kept waiting for an answer."""

import logging
import sys
from collections.abc import Iterable, Sequence

import typer

_log = logging.getLogger(__name__)


def at_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def agrees(question: str, yes: bool) -> bool:
    """Only a person at a terminal is asked, so that scripts keep working."""
    return yes or not at_terminal() or typer.confirm(question)


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        _log.warning("%s", doubt)


def check_with_user(doubts: Sequence[str], question: str) -> None:
    """Warn of each doubt. At a terminal, end the command unless the answer is yes."""
    warn_of(doubts)
    if doubts and at_terminal():
        require_yes(question)


def require_yes(question: str, default: bool = False) -> None:
    if not typer.confirm(question, default):
        print("Nothing was changed.")
        raise typer.Exit(1)
