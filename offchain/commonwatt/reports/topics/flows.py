"""Who supplied whom."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from commonwatt.model.results import Results
from commonwatt.model.units import MICRO, Floats, Ints
from commonwatt.reports import charts, rule_text, wording
from commonwatt.reports.section import Figure, Section, Table

_MOST_NAMED = 15
_MOST_PAIRS = 10


@dataclass(frozen=True)
class _Side:
    """The largest sellers or buyers by name, and the rest as one."""

    names: list[str]
    group_of_member: Ints
    pooled_wh: Floats
    """[group, slot]"""


def flows_section(results: Results) -> Section:
    title = "Who traded with whom"
    shared_wh, traded_wh = int(results.bills.shared_wh.sum()), int(results.bills.delivered_wh.sum())
    if not shared_wh:
        return Section(title, ["No energy was shared, so nobody supplied anybody."])
    paragraphs = []
    if agreed_wh := int(results.trades.wh.sum()):
        paragraphs.append(
            f"Members agreed {wording.count(len(results.trades), 'direct trade')} in advance, for "
            f"{wording.kwh(agreed_wh)} kWh. A trade is paid only as far as both meters bear it "
            f"out, which came to {wording.kwh(traded_wh)} kWh, or "
            f"{wording.percent(traded_wh, shared_wh)} of all that was shared."
        )
    if shared_wh > traded_wh:
        paragraphs.append(
            f"{'The rest' if traded_wh else 'All shared energy'} went through the pool, where "
            f"{rule_text.KEYS[results.rule.key]}."
        )
    return Section(title, paragraphs, [_chart(results)], [_pairs(results)] if traded_wh else [])


def supply_kwh(results: Results) -> tuple[list[str], list[str], Floats]:
    """Sellers, buyers, and the energy [seller, buyer] from direct trades and the pool together."""
    trades, bills = results.trades, results.bills
    sellers = _side(results, bills.shared_out_uwh, trades.seller)
    buyers = _side(results, bills.shared_in_uwh, trades.buyer)
    supply_wh = (
        sellers.pooled_wh @ (buyers.pooled_wh / np.maximum(buyers.pooled_wh.sum(axis=0), 1)).T
    )
    pairs = sellers.group_of_member[trades.seller], buyers.group_of_member[trades.buyer]
    np.add.at(supply_wh, pairs, bills.delivered_wh.astype(np.float64))
    return sellers.names, buyers.names, supply_wh / 1000


def _side(results: Results, shared_uwh: Ints, party: Ints) -> _Side:
    sums = shared_uwh.sum(axis=1)
    active = np.argsort(-sums, kind="stable")[: np.count_nonzero(sums)]
    named = active if len(active) <= _MOST_NAMED + 1 else active[:_MOST_NAMED]
    names = [results.members[member] for member in named]
    group_uwh = shared_uwh[named]
    if len(named) < len(active):
        names.append(f"{len(active) - len(named):,} others")
        group_uwh = np.vstack([group_uwh, shared_uwh.sum(axis=0) - group_uwh.sum(axis=0)])
    group_of_member = np.full(len(sums), len(names) - 1)
    group_of_member[named] = np.arange(len(named))
    pooled_wh = group_uwh / MICRO
    places = group_of_member[party], results.trades.slot
    np.subtract.at(pooled_wh, places, results.bills.delivered_wh.astype(np.float64))
    return _Side(names, group_of_member, pooled_wh)


def _chart(results: Results) -> Figure:
    sellers, buyers, energy_kwh = supply_kwh(results)
    seller, buyer = np.nonzero(energy_kwh >= 0.0005)
    hues = cycle(colour for colour in charts.PALETTE if colour != charts.GREY)
    colours = [next(hues) if name in results.members else charts.GREY for name in sellers]
    trace = {
        "type": "sankey",
        "arrangement": "fixed",
        "valueformat": ",.2f",
        "valuesuffix": " kWh",
        "node": {
            "label": [charts.short_label(name, 18) for name in sellers + buyers],
            "customdata": sellers + buyers,
            "color": colours + [charts.INK] * len(buyers),
            "line": {"width": 0},
            "thickness": 12,
            "pad": 14,
            "hovertemplate": "%{customdata}: %{value}<extra></extra>",
        },
        "link": {
            "source": seller,
            "target": buyer + len(sellers),
            "value": energy_kwh[seller, buyer],
            "color": [f"{colours[place]}55" for place in seller],
            "hovertemplate": "%{source.customdata}<br>to %{target.customdata}<br>%{value}"
            "<extra></extra>",
        },
    }
    layout = {
        "title": {"text": "Shared energy, from sellers on the left to buyers on the right"},
        "height": 140 + 26 * max(len(sellers), len(buyers)),
    }
    return {"data": [trace], "layout": layout}


def _pairs(results: Results) -> Table:
    trades, delivered_wh, members = results.trades, results.bills.delivered_wh, len(results.members)
    pair_of_trade = trades.seller * members + trades.buyer
    pair_wh = np.bincount(pair_of_trade, delivered_wh)
    pair_nano = np.bincount(pair_of_trade, delivered_wh * trades.price_micro.astype(np.float64))
    active = np.flatnonzero(pair_wh)
    largest = active[np.argsort(-pair_wh[active], kind="stable")[:_MOST_PAIRS]]
    caption = "Direct trades"
    if len(largest) < len(active):
        caption += f": the largest {len(largest)} of {len(active):,} pairs"
    return Table(
        ["Seller", "Buyer", "Delivered (kWh)", f"Average price ({results.currency} per kWh)"],
        [
            [
                results.members[pair // members],
                results.members[pair % members],
                wording.kwh(round(pair_wh[pair]), 2),
                wording.price(round(pair_nano[pair] / pair_wh[pair])),
            ]
            for pair in largest
        ],
        caption,
    )
