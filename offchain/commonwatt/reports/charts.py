"""The few kinds of chart that the pages use, and their one palette.

The page supplies fonts, margins and the legend, and shows `layout.title.text` as a caption.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike, NDArray

from commonwatt.reports.section import Figure

# They differ in lightness as well as hue, so that they survive colour blindness and grey print.
GREEN, AMBER, BLUE, RED = "#12805c", "#eda72c", "#3b78c3", "#c8452f"
PURPLE, TEAL, GREY, INK = "#8a5fb0", "#63bcc9", "#aab3bb", "#1d2a2f"
PALETTE = (GREEN, AMBER, BLUE, RED, PURPLE, TEAL, GREY)
"""Green is what neighbours share or save, grey the grid, amber surplus, red a fault or a loss."""

Steps = Sequence[str] | Sequence[float] | NDArray[Any]

_LABEL_LENGTH = 22


@dataclass(frozen=True)
class Series:
    name: str
    values: ArrayLike
    """NaN leaves a gap."""
    colour: str | Sequence[str] | None = None
    """By default the palette's next. Bars may have one each."""
    dashed: bool = False


def line_chart(title: str, unit: str, x: Steps, series: Sequence[Series]) -> Figure:
    """`x` holds numbers, or a `TimeAxis`'s labels."""
    traces = [
        {
            "type": "scatter",
            "mode": "lines" if len(x) > 1 else "markers",
            "marker": {"color": one.colour},
            "line": {"color": one.colour, "width": 2, "dash": "dash" if one.dashed else "solid"},
        }
        for one in series
    ]
    return _over_x(title, unit, x, series, traces)


def stacked_chart(title: str, unit: str, x: Steps, series: Sequence[Series]) -> Figure:
    """Columns, stacked upwards from zero, and downwards where a value is negative."""
    traces = [
        {"type": "bar", "marker": {"color": one.colour, "line": {"width": 0}}} for one in series
    ]
    figure = _over_x(title, unit, x, series, traces)
    figure["layout"] |= {"barmode": "relative", "bargap": 0.15 if len(x) <= 62 else 0}
    return figure


def bar_chart(title: str, unit: str, names: Sequence[str], series: Sequence[Series]) -> Figure:
    """A horizontal bar for each name and series, the first name on top."""
    # Placed by number: Plotly would merge equal names, and take some for dates or numbers.
    places = range(len(names))
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": one.name,
            "x": one.values,
            "y": places,
            "marker": {"color": one.colour},
            "customdata": list(names),
            "meta": [one.name, unit],
            "hovertemplate": "%{customdata}<br>%{meta[0]}: %{x:,.2f} %{meta[1]}<extra></extra>",
        }
        for one in series
    ]
    layout = {
        "title": {"text": title},
        "height": 70 + 30 * (len(series) > 1) + len(names) * (12 + 12 * len(series)),
        "bargap": 0.3,
        "xaxis": {"title": {"text": unit}, "showgrid": True, "zeroline": True},
        "yaxis": name_axis(names),
    }
    return {"data": traces, "layout": layout}


def name_axis(names: Sequence[str]) -> dict[str, Any]:
    """A vertical axis that shows the names at 0, 1, 2, … from the top."""
    return {
        "tickvals": range(len(names)),
        "ticktext": [short_label(name) for name in names],
        "range": [len(names) - 0.5, -0.5],
        "showgrid": False,
        "zeroline": False,
    }


def short_label(name: str, length: int = _LABEL_LENGTH) -> str:
    """Cut in the middle, because meters' long ids differ at their ends."""
    head = length // 3
    return name if len(name) <= length else f"{name[:head]}…{name[head + 1 - length :]}"


def _over_x(
    title: str, unit: str, x: Steps, series: Sequence[Series], traces: Sequence[dict[str, Any]]
) -> Figure:
    data = [
        trace | {"name": one.name, "x": x, "y": one.values}
        for one, trace in zip(series, traces, strict=True)
    ]
    layout = {
        "title": {"text": title},
        "hovermode": "x unified",
        "yaxis": {"title": {"text": unit}, "hoverformat": ",.4~r"},
    }
    if len(x) == 1:
        # Else Plotly draws an axis of milliseconds around a single date.
        layout["xaxis"] = {"type": "category"}
    return {"data": data, "layout": layout}
