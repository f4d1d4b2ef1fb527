"""What shared storage gains, and how near the district comes to the central optimum."""

from dataclasses import replace

import numpy as np

from commonwatt.reports.charts import GREY, Series, line_chart
from commonwatt.reports.section import Section, Table
from scripts.papers.district import District, funds_gain, optimum_cost, sums_of

_NEIGHBOURS = 16
# Each cluster joins two of the size before, so that luck in the grouping cannot hide the trend.
_CLUSTERS = (1, 2, 4, 8, 16)
# Table 5, by capacity: the median gain in funds, and Fmincon's, all in percent.
_PAPER = {5: (6, 9), 10: (23, 29), 15: (34, 39), 20: (38, 45), 25: (45, 51)}


def cluster_size(district: District) -> Section:
    street = replace(district, buildings=range(_NEIGHBOURS), market="pool")
    grid_only = sums_of(street).grid_only
    apart, together = [], []
    for size in _CLUSTERS:
        stored = replace(street, storage_percent=10, cluster=size)
        together.append(funds_gain(stored, grid_only))
        clusters = [range(first, first + size) for first in range(0, _NEIGHBOURS, size)]
        gains = [funds_gain(replace(stored, buildings=one), grid_only[one]) for one in clusters]
        apart.append(np.mean(gains))
    rows = [
        (str(size), f"{alone:.1%}", f"{joined:.1%}")
        for size, alone, joined in zip(_CLUSTERS, apart, together, strict=True)
    ]
    names = ("Each cluster on its own", "All in one community")
    series = [
        Series(name, 100 * np.array(gains))
        for name, gains in zip(names, (apart, together), strict=True)
    ]
    return Section(
        "Siozios: cluster size",
        [
            f"The first {_NEIGHBOURS} buildings, with stores of 10% of the daily load, under the "
            "pool and against the grid alone. Where each cluster is a community of its own, the "
            "gain grows with its size and then flattens, as in the paper. In one community the "
            "size hardly matters: every shared store serves all members, and the cluster says only "
            "who carries its bill."
        ],
        [line_chart("Funds gained, by buildings to a store (Fig. 8)", "%", _CLUSTERS, series)],
        [Table(("Buildings to a store", *names), rows)],
    )


def capacity(district: District) -> Section:
    without = sums_of(district).bills
    gains, gaps = [], []
    for percent, (median, central) in _PAPER.items():
        stored = replace(district, storage_percent=percent)
        best = without.sum() - optimum_cost(stored)
        foreseen = replace(stored, market="pool", forecast="perfect")
        reached = [(without - sums_of(one).bills).sum() / best for one in (stored, foreseen)]
        gains.append(funds_gain(stored, without))
        gaps.append([f"{share:.0%}" for share in (median / central, *reached)])
    rows = [
        (f"{percent}%", f"{median}%", f"{gain:.1%}", *shares)
        for (percent, (median, _)), gain, shares in zip(_PAPER.items(), gains, gaps, strict=True)
    ]
    series = [
        Series("Ours", 100 * np.array(gains)),
        Series("The paper's median", [median for median, _ in _PAPER.values()], GREY, dashed=True),
    ]
    header = (
        "Capacity",
        "Funds gained, paper",
        "Ours",
        "Of the optimum, paper",
        "Ours",
        "Foreseen",
    )
    title = "Funds gained, by capacity in % of the daily load (Table 5)"
    return Section(
        "Siozios: storage capacity, and the gap to the optimum",
        [
            "Funds gained are against the same auction without storage. The share of the optimum "
            "is the saving over that of a central programme that knows the future; the paper's is "
            "its median over Fmincon's. Foreseen is the pool with perfect forecasts.",
            "A store that holds a tenth of a day's load, filled and emptied once a day, saves a "
            "tenth of that load times the tariff's spread: under 12% of the funds. The paper's 23% "
            "would need two such cycles every day. Our gap to the optimum is the price of not "
            "knowing the future: with perfect forecasts it closes.",
        ],
        [line_chart(title, "%", list(_PAPER), series)],
        [Table(header, rows)],
    )
