"""The report's sections on markets and devices.

A module here has the name under which its market or device is registered. One that has no module
gets a table of its entry in summary.json.
"""

from collections.abc import Iterator, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from commonwatt.model.results import Results
from commonwatt.reports.section import Section, Table


def sections_on(name: str, subject: object, figures: Any, results: Results) -> list[Section]:
    """`subject` is the market or the device's simulator, and `figures` its summary."""
    if find_spec(module := f"{__name__}.{name}"):
        return list(import_module(module).sections(subject, figures, results))
    rows = list(_rows("", figures))
    return [Section(name.capitalize(), tables=[Table(("Figure", "Value"), rows)])]


def _rows(key: str, figures: object) -> Iterator[tuple[str, str]]:
    if isinstance(figures, Mapping):
        for name, value in figures.items():
            yield from _rows(f"{key} {name}".strip(), value)
    else:
        yield key, f"{figures:,}" if isinstance(figures, int) else str(figures)
