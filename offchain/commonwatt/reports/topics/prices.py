"""What shared energy cost, between the grid's two prices."""

import numpy as np

from commonwatt.model.results import Results
from commonwatt.model.units import MICRO, Floats
from commonwatt.reports import charts, rule_text, wording
from commonwatt.reports.charts import Series
from commonwatt.reports.section import Fact, Section
from commonwatt.reports.time_axis import TimeAxis


def prices_section(results: Results, axis: TimeAxis) -> Section:
    tariff, trades, bills = results.tariff, results.trades, results.bills
    slots = results.timeline.slots
    # Floats will do: these are averages to look at, and nobody is billed from them.
    traded_wh = np.bincount(trades.slot, bills.delivered_wh, slots)
    traded_nano = np.bincount(
        trades.slot, bills.delivered_wh * trades.price_micro.astype(float), slots
    )
    pooled_wh = (bills.shared_wh - traded_wh).astype(np.float64)
    pooled_nano = pooled_wh * results.rule.pool_price_micro(results.tariff)

    # A slot with no members may have no tariff either.
    in_use = np.asarray(results.enrolled.any(axis=0))
    series = [
        Series(name, _mean_price(axis.sum(micro * in_use), axis.sum(in_use)), colour, dashed=True)
        for name, micro, colour in (
            ("Buying from the grid", tariff.import_micro, charts.INK),
            ("Selling to the grid", tariff.export_micro, charts.AMBER),
        )
    ]
    for name, nano, wh, colour in (
        ("Direct trades", traded_nano, traded_wh, charts.BLUE),
        ("Pool", pooled_nano, pooled_wh, charts.GREEN),
    ):
        if wh.any():
            series.append(Series(name, _mean_price(axis.sum(nano), axis.sum(wh)), colour))
    unit = f"{results.currency} per kWh"
    figure = charts.line_chart(f"Average price in each {axis.step}", unit, axis.labels, series)
    for trace in figure["data"][2:]:
        # A step with sharing between two without would otherwise not show.
        trace |= {"mode": "lines+markers", "marker": trace["marker"] | {"size": 4}}
    figure["layout"]["yaxis"] |= {"rangemode": "tozero", "hoverformat": ".4f"}
    return Section(
        "Prices",
        rule_text.price_paragraphs(results),
        [figure],
        facts=_facts(results, traded_nano + pooled_nano),
    )


def _mean_price(weighted_micro: Floats, weights: Floats) -> Floats:
    return weighted_micro / np.where(weights > 0, weights, np.nan) / MICRO


def _facts(results: Results, earned_nano: Floats) -> list[Fact]:
    """The shared energy's mean prices, and the grid's for the same energy in the same slots."""
    tariff, shared_wh = results.tariff, results.bills.shared_wh.astype(np.float64)
    if not shared_wh.any():
        return []

    def mean(nano: Floats) -> str:
        return f"{wording.price(round(nano.sum() / shared_wh.sum()))} {results.currency}"

    return [
        Fact(
            "A shared kWh cost its buyer",
            mean(earned_nano + shared_wh * tariff.fee_micro),
            f"on average; the grid would have charged {mean(shared_wh * tariff.import_micro)}",
        ),
        Fact(
            "A shared kWh earned its seller",
            mean(earned_nano),
            f"on average; the grid would have paid {mean(shared_wh * tariff.export_micro)}",
        ),
    ]
