"""A member's month as bars: what it drew stands above the line, and what it fed in hangs below."""

from dataclasses import dataclass
from typing import NamedTuple

from commonwatt.reports.charts import AMBER, BLUE, GREEN, GREY
from commonwatt.reports.statements.content import Statement
from commonwatt.reports.statements.language import Words


class Bar(NamedTuple):
    """`top` and `height` are parts of the chart's height, counted down from its upper edge."""

    day: int
    top: float
    height: float
    colour: str


@dataclass(frozen=True)
class Chart:
    title: str
    days: int
    bars: list[Bar]
    ticks: list[tuple[float, str]]
    """Lines across it, with their kWh."""
    legend: list[tuple[str, str]]
    """Colours and their names."""


def chart_of(_: Words, statement: Statement) -> Chart | None:
    days = list(zip(*statement.daily_wh, strict=True))
    above_wh, below_wh = max(sum(day[:2]) for day in days), max(sum(day[2:]) for day in days)
    if not (span_wh := above_wh + below_wh):
        return None
    colours = (GREEN, GREY, BLUE, AMBER)
    bars = []
    for day, energies_wh in enumerate(days):
        shared_in, grid_in, shared_out, _grid_out = energies_wh
        tops_wh = (shared_in, shared_in + grid_in, 0, -shared_out)
        bars += [
            Bar(day, (above_wh - top_wh) / span_wh, energy_wh / span_wh, colour)
            for top_wh, energy_wh, colour in zip(tops_wh, energies_wh, colours, strict=True)
            if energy_wh > 0
        ]
    # An end that is close to zero gets no label, which would overlap that of zero.
    ticks_wh = [0, *(wh for wh in (above_wh, -below_wh) if 6 * abs(wh) > span_wh)]
    names = (_("From neighbours"), _("From the grid"), _("To neighbours"), _("To the grid"))
    used = {bar.colour for bar in bars}
    return Chart(
        title=_("Your month, in kWh a day"),
        days=len(days),
        bars=bars,
        ticks=[((above_wh - wh) / span_wh, _.kwh(abs(wh), 1)) for wh in ticks_wh],
        legend=[pair for pair in zip(colours, names, strict=True) if pair[0] in used],
    )
