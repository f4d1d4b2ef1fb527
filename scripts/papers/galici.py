"""The experiments of Galici et al. (2022), on their feeder and on the example `village`."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from commonwatt.examples import village
from commonwatt.grid.opf_case import opf_case, reference_optimum
from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community
from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.markets.dispatch.island import Breeding
from commonwatt.markets.dispatch.standalone import ISLANDS, OpfProblem, solve
from commonwatt.model.units import NANO, round_div, total
from commonwatt.reports.charts import GREEN, GREY, Series, bar_chart, line_chart
from commonwatt.reports.section import Figure, Section, Table
from commonwatt.reports.wording import day, decimal
from commonwatt.simulation.compare.cases import without_sharing
from commonwatt.simulation.scenario import Options
from scripts.cases.dispatch import PAPER_CASES, paper_net
from scripts.papers.runs import Run, run

# Table 4: each run's cost above the central solution, in percent.
_PAPER_GAPS = (0.909, 0.727, 0.691, 0.618, 0.218, 0.291, 0.327, 0.473)
# Table 6: by node, the cost without the market and with it, in thousandths of a euro.
_PAPER_COSTS = {1: (-2245, -5078), 3: (2957, 1592), 5: (4172, 2501)}
_SEARCHES = {
    "Breeding alone": Breeding(DispatchSettings(rounds=10, generations=10), ISLANDS, guided=False),
    "As shipped": Breeding(DispatchSettings(), ISLANDS),
}
_DAYS = (date(2016, 7, 13), date(2016, 1, 13))


def sections() -> list[Section]:
    with tempfile.TemporaryDirectory() as folder:
        village.write(Path(folder))
        community = load_community(Path(folder, "community.toml"))
        return [against_the_central_solution(len(_PAPER_GAPS)), three_users(community, _DAYS)]


def against_the_central_solution(seeds: int) -> Section:
    rows, worst = [], []
    for name in PAPER_CASES:
        case = opf_case(Path(name), paper_net(name))
        reference, problem = reference_optimum(case), OpfProblem(case)
        assert reference is not None
        found = [[solve(problem, seed, one) for seed in range(seeds)] for one in _SEARCHES.values()]
        costs = np.array(
            [[one.cost if one.feasible else None for one in row] for row in found], float
        )
        gaps = 100 * (costs - reference.cost) / abs(reference.cost)
        worst.append(gaps.max(axis=1))
        rows.append((name, f"{reference.cost:.4f}", *map(_mean_and_worst, gaps)))
    rows.append(("The paper's", "2.750", _mean_and_worst(_PAPER_GAPS), "–"))
    series = [Series(name, gaps) for name, gaps in zip(_SEARCHES, np.transpose(worst), strict=True)]
    chart = bar_chart("The worst run, above the central solution", "%", list(PAPER_CASES), series)
    chart["layout"]["shapes"] = [
        {"type": "line", "x0": max(_PAPER_GAPS), "x1": max(_PAPER_GAPS), "y0": 0, "y1": 1}
        | {"yref": "paper", "line": {"color": GREY, "dash": "dash"}}
    ]
    return Section(
        "Galici: the genetic algorithm against the central solution",
        [
            f"The mean and the worst of {seeds} runs, above pandapower's optimal power flow "
            "(Table 4). The dashed line is the paper's worst. In the published case every "
            "generator runs flat out, and the paper's 2.750 EUR needs a load that it does not "
            "give. The other cases scale it until a cable, the voltage or both limit the output. "
            "Breeding alone is the paper's method. As shipped, islands also follow the slopes."
        ],
        [chart],
        [Table(("Case", "Central, EUR", *_SEARCHES), rows)],
    )


def _mean_and_worst(gaps_percent: Sequence[float]) -> str:
    return f"{np.mean(gaps_percent):z.3f}% ({np.max(gaps_percent):z.3f}%)"


def three_users(community: Community, days: Sequence[date]) -> Section:
    alone = without_sharing(_self_supplying(community))
    runs = [
        (run(alone, options), run(community, replace(options, market="dispatch")))
        for options in (Options("pool", first_day=one, last_day=one) for one in days)
    ]
    users = [_member(node) for node in _PAPER_COSTS]
    paper = [*_PAPER_COSTS.values(), tuple(map(sum, zip(*_PAPER_COSTS.values(), strict=True)))]
    groups = {f"User {node}": [_member(node)] for node in _PAPER_COSTS}
    groups |= {"The three": users, "All 16": list(community.members)}
    rows = [
        (
            name,
            _before_and_after(*paper[at]) if at < len(paper) else "–",
            *(_before_and_after(*(_cost_milli(one, members) for one in pair)) for pair in runs),
        )
        for at, (name, members) in enumerate(groups.items())
    ]
    return Section(
        "Galici: three users, with the market and without",
        [
            "The example village, with fuel counted and the saving in brackets (Table 6). Without "
            "the market each owner runs its generator for its own forecast load, and deals with "
            "the grid alone. The paper's headline of 40% is its user 5's saving: the sum of its "
            "three users falls by more than all of it. Its loads, and the days that it sums, are "
            "not given.",
            "Ours save by sharing solar energy, and by generators that cost less than import and "
            "more than export pays, and so run for the neighbours only if there is a market. A "
            "part of an owner's saving is a fresher forecast: the market plans each slot just "
            "ahead, and an owner on its own a day ahead. Sales come in bursts, because bidders who "
            "have yet to learn draw their mark-ups almost at random.",
        ],
        [_profile(node, number, *runs[0]) for number, node in enumerate(_PAPER_COSTS, 11)],
        [Table(("Cost, EUR: without → with", "Paper", *map(day, days)), rows)],
    )


def _self_supplying(community: Community) -> Community:
    """With no market, an owner still runs its generator wherever that beats the grid's prices."""
    settings = community.settings
    units = tuple(unit.model_copy(update={"self_supply": True}) for unit in settings.generators)
    return replace(community, settings=settings.model_copy(update={"generators": units}))


def _member(node: int) -> str:
    return f"house-{node:02d}"


def _cost_milli(done: Run, members: Sequence[str]) -> int:
    """Bills and fuel."""
    rows = [done.results.members.index(member) for member in members]
    units = done.summary["generators"]
    fuel_nano = sum(units[member]["running_cost_nano"] for member in members if member in units)
    return round_div(total(done.results.bills.bill_nano[rows]) + fuel_nano, NANO // 1000)


def _before_and_after(before_milli: int, after_milli: int) -> str:
    saved = (before_milli - after_milli) / abs(before_milli)
    return f"{decimal(before_milli, 3)} → {decimal(after_milli, 3)} ({saved:.0%})"


def _profile(node: int, number: int, alone: Run, market: Run) -> Figure:
    timeline, row = market.results.timeline, market.results.members.index(_member(node))
    series = [
        Series(name, done.results.readings.net_wh[row] / timeline.slot_hours / 1000, colour)
        for name, done, colour in (("Without", alone, GREY), ("With the market", market, GREEN))
    ]
    when = day(timeline.local(0, market.results.zone).date())
    title = f"User {node} by hour of {when}: positive buys, negative sells (Fig. {number})"
    return line_chart(title, "kW", np.arange(timeline.slots) * timeline.slot_hours, series)
