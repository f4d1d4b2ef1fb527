"""The experiments of Belgioioso et al., on made-up prosumers, because the paper's are not given.

As in the paper, a day has 24 slots, everyone has a generator, and the grid has one price, which
is proportional to the load of all.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from commonwatt.markets.equilibrium.central import solve_centrally
from commonwatt.markets.equilibrium.game import (
    BatteryLimits,
    GameRules,
    Generation,
    Link,
    Prosumer,
    Strategy,
)
from commonwatt.markets.equilibrium.graph import open_links
from commonwatt.markets.equilibrium.search import search
from commonwatt.model.units import Floats
from commonwatt.reports.charts import GREY, Series, line_chart
from commonwatt.reports.section import Section, Table
from scripts.cases.equilibrium_costs import own_cost, potential

_HOURS = np.arange(24)
_MAX_ROUNDS = 5000
_MEAN_PRICE = 0.162
"""The grid's, if it supplied everyone's mean load."""
# Small homes, large homes and industry: mean load in kW, the hour of the peak, and cost per kWh.
_KINDS = ((0.5, 19, 0.14), (1.5, 18, 0.12), (5.0, 14, 0.10))
_STORED_HOURS = 4
# Table I, by the number of agents: the change in cost with some storage, and with full.
_PAPER = {10: ("−11.7%", "−27.6%"), 20: ("−14.5%", "−33.7%")}
_CONNECTIVITY = (0.2, 0.4, 0.6, 0.8, 1.0)


def sections(sizes: Sequence[int] = tuple(_PAPER), graphs: int = 3) -> list[Section]:
    return [_storage(sizes), _connectivity(sizes, graphs)]


def _storage(sizes: Sequence[int]) -> Section:
    rows, figures, errors = [], [], []
    for number, agents in enumerate(sizes, 1):
        terms, bare = _network(agents)
        plain, error = _equilibrium(terms, bare)
        errors.append(error)
        series = [Series("No storage, and so the load", _supply_kw(plain), GREY)]
        for name, every, paper in zip(("Half", "All"), (2, 1), _PAPER[agents], strict=True):
            changes = []
            for refilled in (False, True):
                prosumers = _with_storage(bare, every, refilled=refilled)
                strategies, error = _equilibrium(terms, prosumers)
                errors.append(error)
                changes.append(_cost(terms, prosumers, strategies) / _cost(terms, bare, plain) - 1)
                if not refilled:
                    series.append(Series(f"{name} have storage", _supply_kw(strategies)))
            ours = (f"{change:.1%}".replace("-", "−") for change in changes)
            rows.append((str(agents), name, paper, *ours))
        title = f"Generation and import of {agents} agents, by hour (Fig. {number})"
        figures.append(line_chart(title, "kW", _HOURS, series))
    header = ("Agents", "With storage", "Cost, paper", "Ours, may end empty", "Ours, must refill")
    caption = f"The search's potential is within {max(errors):.0e} of the central programme's"
    return Section(
        "Belgioioso: cost with no, some and full storage",
        [
            "Small homes, large homes and industry in turn, each with a generator as large as its "
            "mean load. A store holds four hours of that load and starts half full. BatteryLimits "
            "flattens the supply and cuts the cost, as in the paper (Table I), whose sizes are not "
            "given. But the paper lets a store end the day empty, and most of our saving is then "
            "its first charge, which nobody paid for. So in the product every store has a final "
            "charge."
        ],
        figures,
        [Table(header, rows, caption)],
    )


def _connectivity(sizes: Sequence[int], graphs: int) -> Section:
    rng = np.random.default_rng(0)
    rounds, messages = np.zeros((2, len(sizes), len(_CONNECTIVITY)))
    for row, agents in enumerate(sizes):
        terms, bare = _network(agents)
        prosumers = _with_storage(bare, 2, refilled=True)
        for column, share in enumerate(_CONNECTIVITY):
            drawn = [_graph(rng, agents, share) for _ in range(graphs if share < 1 else 1)]
            rounds[row, column] = np.mean([_search(terms, prosumers, one)[1] for one in drawn])
            messages[row, column] = rounds[row, column] * 2 * len(drawn[0])
    names = [f"{agents} agents" for agents in sizes]
    header = [f"{what}, {name}" for what in ("Rounds", "Offers sent") for name in names]
    rows = [
        (str(share), *(f"{value:,.0f}" for value in values))
        for share, values in zip(_CONNECTIVITY, np.vstack((rounds, messages)).T, strict=True)
    ]
    series = list(map(Series, names, rounds))
    return Section(
        "Belgioioso: iterations against connectivity",
        [
            "The mean of random connected graphs, with half of the agents having storage. The "
            "paper needs more iterations as links are added. Its step for a trade must shrink with "
            "the number of neighbours, and ours need not. So a sparse graph, along which prices "
            "spread slowly, takes the most rounds. Each link adds two offers to every round, which "
            "is why the product's own graph has at most six for each household."
        ],
        [line_chart("Rounds by connectivity (Fig. 3)", "Rounds", _CONNECTIVITY, series)],
        [Table(("Connectivity", *header), rows)],
    )


def _network(agents: int) -> tuple[GameRules, list[Prosumer]]:
    rng, prosumers = np.random.default_rng(agents), []
    for member in range(agents):
        mean_kw, peak_hour, linear = _KINDS[member % len(_KINDS)]
        shape = 0.4 + np.exp(-(((_HOURS - rng.normal(peak_hour)) / 4) ** 2))
        shape *= rng.uniform(0.9, 1.1, len(_HOURS))
        generation = Generation(mean_kw, linear, quadratic=0.02 / mean_kw)
        prosumers.append(Prosumer(member, mean_kw * shape / shape.mean(), generation))
    zeros, load_kw = np.zeros(len(_HOURS)), sum(one.load_kwh.mean() for one in prosumers)
    return GameRules(zeros, zeros, zeros, zeros == 0, tie_line=_MEAN_PRICE / load_kw), prosumers


def _with_storage(prosumers: Sequence[Prosumer], every: int, *, refilled: bool) -> list[Prosumer]:
    """Each store starts half full."""
    equipped = list(prosumers)
    for one in prosumers[::every]:
        mean_kw = float(one.load_kwh.mean())
        half_kwh = _STORED_HOURS * mean_kw / 2
        storage = BatteryLimits(2 * half_kwh, mean_kw, 0.95, half_kwh, half_kwh * refilled)
        equipped[one.member] = replace(one, storage=storage)
    return equipped


def _graph(rng: np.random.Generator, agents: int, connectivity: float) -> list[Link]:
    """A random tree, so that all are joined, and random links up to that share of all pairs."""
    order = rng.permutation(agents).tolist()
    tree = {frozenset((order[at], order[rng.integers(at)])) for at in range(1, agents)}
    pairs = list(combinations(range(agents), 2))
    shuffled = [pairs[at] for at in rng.permutation(len(pairs))]
    shuffled.sort(key=lambda pair: frozenset(pair) not in tree)
    return list(map(Link, shuffled[: max(round(connectivity * len(pairs)), len(tree))]))


def _search(
    terms: GameRules, prosumers: Sequence[Prosumer], links: Sequence[Link]
) -> tuple[list[Strategy], int]:
    found = search(terms, prosumers, links, _MAX_ROUNDS)
    assert found.strategies is not None, "the search did not converge"
    return found.strategies, found.rounds


def _equilibrium(terms: GameRules, prosumers: Sequence[Prosumer]) -> tuple[list[Strategy], float]:
    """With its potential's distance from the central programme's, as a share."""
    strategies, _ = _search(terms, prosumers, open_links(range(len(prosumers))))
    central = solve_centrally(terms, prosumers, None)
    assert central is not None
    ratio = potential(terms, prosumers, strategies) / potential(terms, prosumers, central)
    return strategies, abs(ratio - 1)


def _cost(terms: GameRules, prosumers: Sequence[Prosumer], strategies: Sequence[Strategy]) -> float:
    """Of all together: what they pay each other cancels."""
    grid_kwh = np.sum([one.grid_kwh for one in strategies], axis=0)
    own = sum(own_cost(terms, *pair) for pair in zip(prosumers, strategies, strict=True))
    return own + terms.tie_line * float(grid_kwh @ grid_kwh)


def _supply_kw(strategies: Sequence[Strategy]) -> Floats:
    return np.asarray(np.sum([one.generated_kwh + one.grid_kwh for one in strategies], axis=0))
