"""Sections as one HTML file that needs nothing else."""

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from functools import cache
from importlib import metadata, resources

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from commonwatt.reports.charts import PALETTE
from commonwatt.reports.plain_figure import plain_figure
from commonwatt.reports.section import Figure, Section, Table
from commonwatt.reports.wording import NO_VALUE

_NUMBER = re.compile(r"[-+−<>]?\d[\d,.'’\u00a0\u202f]*(\s?[^\d\s]{1,7})?")
_FIGURE_HEIGHT = 320


def render_page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """Write it as UTF-8."""
    scripts = [asset("page.js")]
    if any(section.figures for section in sections):
        scripts.insert(0, plotly_script())
    return (
        templates()
        .get_template("page.html")
        .render(
            title=title,
            subtitle=subtitle,
            sections=sections,
            scripts=scripts,
            script_sources=" ".join(map(_hash_source, scripts)),
        )
    )


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {"asset": asset, "version": metadata.version("commonwatt")}
    environment.filters |= {
        "caption": _caption,
        "column_labels": _column_labels,
        "height": _height,
        "figure_json": _figure_json,
        "numeric_columns": _numeric_columns,
    }
    return environment


@cache
def asset(name: str) -> Markup:
    """One of our scripts or style sheets."""
    return Markup((resources.files(__package__) / "templates" / name).read_text("utf-8"))


@cache
def plotly_script() -> Markup:
    return Markup((resources.files("plotly") / "package_data/plotly.min.js").read_text("utf-8"))


def _hash_source(script: str) -> str:
    """How a content security policy allows this one inline script."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _caption(figure: Figure) -> str:
    """The figure's title. It is shown in HTML, where it can wrap."""
    title = figure.get("layout", {}).get("title", "")
    return str(title.get("text", "") if isinstance(title, dict) else title)


def _column_labels(table: Table) -> str:
    """As CSS variables, from which a narrow screen repeats the headings in every row."""
    headings = (
        re.sub(r"[^\w ]", lambda sign: f"\\{ord(sign[0]):x} ", heading) for heading in table.header
    )
    labels = (f'--label-{column}: "{text}"' for column, text in enumerate(headings, 1))
    return "; ".join([f"--columns: {len(table.header)}", *labels])


def _height(figure: Figure) -> int:
    return int(figure.get("layout", {}).get("height", _FIGURE_HEIGHT))


def _figure_json(figure: Figure) -> Markup:
    layout = {"colorway": PALETTE, **figure.get("layout", {}), "height": _height(figure)}
    layout.pop("title", None)
    plain = plain_figure({"data": figure["data"], "layout": layout})
    text = json.dumps(plain, separators=(",", ":"), default=str)
    return Markup(text.replace("<", "\\u003c"))


def _numeric_columns(table: Table) -> list[bool]:
    """The first column names its row, even if it does so by number."""
    return [
        column > 0
        and all(
            row[column] in ("", NO_VALUE) or _NUMBER.fullmatch(str(row[column]))
            for row in table.rows
        )
        for column in range(len(table.header))
    ]
