"""A part of a page, as plain data. The templates escape all of its text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

Figure = dict[str, Any]
"""A Plotly figure: `data` and `layout`. Its strings are plain text: see `plain_figure`."""

Tone = Literal["plain", "good", "caution", "bad"]


@dataclass(frozen=True)
class Table:
    """Columns of numbers are aligned, and a long table can be sorted and searched."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    footer: Sequence[str] = ()
    """A row of totals."""


@dataclass(frozen=True)
class Fact:
    """A headline figure."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Section:
    """Shown in this order: facts, paragraphs, points, command, figures, tables."""

    title: str
    paragraphs: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    tables: Sequence[Table] = ()
    facts: Sequence[Fact] = ()
    points: Sequence[str] = ()
    """A bulleted list."""
    command: str = ""
    """Something to type in a shell."""
    tone: Tone = "plain"
