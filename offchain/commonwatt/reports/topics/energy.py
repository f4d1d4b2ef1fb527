"""Where the energy came from and went, over time and over an average day."""

import numpy as np

from commonwatt.inputs.tables.zones import wall_times
from commonwatt.model.results import Results
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Floats, Ints
from commonwatt.reports import charts, wording
from commonwatt.reports.charts import Series
from commonwatt.reports.section import Figure, Section
from commonwatt.reports.time_axis import TimeAxis


def energy_section(results: Results, axis: TimeAxis) -> Section:
    shared_wh = results.bills.shared_wh
    bought_wh = results.readings.import_wh.sum(axis=0) - shared_wh
    sold_wh = results.readings.export_wh.sum(axis=0) - results.bills.given_wh
    flows_wh = np.stack([shared_wh, bought_wh, -sold_wh])
    paragraphs = [
        "Energy is shared when one member feeds in while another draws. The grid supplied the "
        f"other {wording.kwh(int(bought_wh.sum()))} kWh that members drew, and took the "
        f"{wording.kwh(int(sold_wh.sum()))} kWh of surplus that was not shared. What a "
        "household uses from its own roof never passes its meter, and is not counted here."
    ]
    figures = [_over_time(results, axis, flows_wh)]
    if results.timeline.end - results.timeline.start >= 2 * DAY_SECONDS:
        figures.append(_average_day(results, flows_wh))
    return Section("Energy shared over time", paragraphs, figures)


def _series(flows: Floats) -> list[Series]:
    shared, bought, sold = flows
    return [
        Series("Shared", shared, charts.GREEN),
        Series("Bought from the grid", bought, charts.GREY),
        Series("Sold to the grid", sold, charts.AMBER),
    ]


def _over_time(results: Results, axis: TimeAxis, flows_wh: Ints) -> Figure:
    if axis.is_daily:
        title, unit, flows = f"Energy in each {axis.step}", "kWh", axis.sum(flows_wh) / 1000
    else:
        title, unit = f"Average power in each {axis.step}", "kW"
        flows = axis.mean(flows_wh) / 1000 / results.timeline.slot_hours
    return charts.stacked_chart(title, unit, axis.labels, _series(flows))


def _average_day(results: Results, flows_wh: Ints) -> Figure:
    hour = wall_times(results.timeline.starts(), results.zone) % DAY_SECONDS // 3600
    hours = np.maximum(np.bincount(hour, minlength=24), 1) * results.timeline.slot_hours
    flows_kw = np.stack([np.bincount(hour, wh, 24) for wh in flows_wh]) / 1000 / hours
    labels = [f"{hour:02d}:00" for hour in range(24)]
    figure = charts.stacked_chart("An average day, hour by hour", "kW", labels, _series(flows_kw))
    figure["layout"] |= {"height": 280, "xaxis": {"type": "category", "dtick": 4}}
    return figure
