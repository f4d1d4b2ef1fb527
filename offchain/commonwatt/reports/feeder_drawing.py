"""A feeder as a one-line diagram, coloured by how near each part is to its limit."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from commonwatt.grid.network import Labels, Network
from commonwatt.model.units import Floats, Ints
from commonwatt.reports.charts import AMBER, GREEN, INK, RED
from commonwatt.reports.section import Figure

_NEAR = 0.8
_GRADES = (("Room to spare", GREEN), ("Over 80% of its limit", AMBER), ("Beyond its limit", RED))


@dataclass(frozen=True)
class FeederState:
    """One moment, or each element's worst. NaN is unknown."""

    lowest_pu: Floats
    """[node]"""
    highest_pu: Floats
    loading: Floats
    """[branch]"""


def draw_feeder(
    title: str, network: Network, labels: Labels, members: Sequence[str], state: FeederState
) -> Figure:
    """The supply is on the left, and each step to the right is one line or transformer."""
    places = _places(network)
    low, high = network.voltage_limits.T
    # A voltage uses up the way from 1 pu to its limit.
    with np.errstate(divide="ignore", invalid="ignore"):
        used = np.fmax((1 - state.lowest_pu) / (1 - low), (state.highest_pu - 1) / (high - 1))
    beyond = (state.lowest_pu < low) | (state.highest_pu > high)
    node_grades = np.where(beyond, 2, used > _NEAR)
    branch_grades = _grades(state.loading / network.max_loading)

    traces = [
        _lines(places[network.ends[branch_grades == grade]], name, colour)
        for grade, (name, colour) in enumerate(_GRADES)
    ]
    traces += [
        _branch_marks(network, labels, state, places, branch_grades),
        _node_marks(network, labels, members, state, places, node_grades),
    ]
    hidden = {"visible": False, "fixedrange": True}
    height = int(np.clip(130 + 26 * places[:, 1].max(), 240, 900))
    layout = {"title": {"text": title}, "height": height, "hovermode": "closest"}
    return {
        "data": traces,
        "layout": layout | {"xaxis": hidden, "yaxis": hidden | {"autorange": "reversed"}},
    }


def _grades(used: Floats) -> Ints:
    return np.asarray((used > _NEAR).astype(np.int64) + (used > 1))


def _places(network: Network) -> Floats:
    """[node, x and y]: a tree grown from the supplies, whose longest branches run straight on."""
    root = network.nodes
    links = np.vstack((network.ends, [(root, node) for node in network.supply_node]))
    graph = sparse.csr_array((np.ones(len(links)), tuple(links.T)), shape=(root + 1, root + 1))
    order, parents = breadth_first_order(graph, root, directed=False)
    children, reach = defaultdict(list), np.zeros(root + 1)
    for node in order[:0:-1]:
        children[parents[node]].append(node)
        reach[parents[node]] = max(reach[parents[node]], reach[node] + 1)
    places = np.zeros((root + 1, 2))
    row, waiting = 0, [root]
    while waiting:
        node = waiting.pop()
        if node != root:
            places[node] = places[parents[node], 0] + 1, row
        row += not children[node]
        waiting += sorted(children[node], key=reach.__getitem__)
    return places[:root]


def _corners(ends: Floats) -> Floats:
    """[branch, x and y]: a branch leaves its upstream node downwards, and then turns right."""
    upstream_first = ends[:, 0, 0] <= ends[:, 1, 0]
    return np.column_stack(
        (ends[:, :, 0].min(axis=1), np.where(upstream_first, ends[:, 1, 1], ends[:, 0, 1]))
    )


def _lines(ends: Floats, name: str, colour: str) -> dict[str, Any]:
    gap = np.full((len(ends), 2), np.nan)
    path = np.stack((ends[:, 0], _corners(ends), ends[:, 1], gap), axis=1).reshape(-1, 2)
    x, y = path.T if len(path) else ([np.nan], [np.nan])
    line = {"color": colour, "width": 3}
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": x,
        "y": y,
        "line": line,
        "hoverinfo": "skip",
    }


def _branch_marks(
    network: Network, labels: Labels, state: FeederState, places: Floats, grades: Ints
) -> dict[str, Any]:
    """A transformer shows as a ring. A line's mark is only there to be pointed at."""
    corners = _corners(places[network.ends])
    middles = np.column_stack((places[network.ends, 0].mean(axis=1), corners[:, 1]))
    notes = [
        f"{name}\n{share:.0%} loaded"
        for name, share in zip(labels.branches, state.loading, strict=True)
    ]
    marker = {
        "symbol": "circle-open-dot",
        "size": 18,
        "opacity": network.is_transformer.astype(float),
        "color": [_GRADES[grade][1] for grade in grades],
        "line": {"width": 3},
    }
    return _marks(middles, notes, marker)


def _node_marks(
    network: Network,
    labels: Labels,
    members: Sequence[str],
    state: FeederState,
    places: Floats,
    grades: Ints,
) -> dict[str, Any]:
    notes = [
        f"{name}\n{low:.3f}" + (f" to {high:.3f} pu" if high != low else " pu")
        for name, low, high in zip(labels.nodes, state.lowest_pu, state.highest_pu, strict=True)
    ]
    for member, node in zip(members, network.connection_node, strict=True):
        notes[node] += f"\n{member}"
    nodes = np.arange(network.nodes)
    supply, home = np.isin(nodes, network.supply_node), np.isin(nodes, network.connection_node)
    marker = {
        "symbol": np.where(supply, "square", "circle").tolist(),
        "size": np.where(supply, 14, np.where(home, 11, 6)),
        "opacity": 1,
        "color": np.where(supply, INK, [_GRADES[grade][1] for grade in grades]).tolist(),
        "line": {"color": "white", "width": 1},
    }
    return _marks(places, notes, marker)


def _marks(places: Floats, notes: Sequence[str], marker: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "markers",
        "x": places[:, 0],
        "y": places[:, 1],
        "text": notes,
        "hovertemplate": "%{text}<extra></extra>",
        "marker": marker,
        "showlegend": False,
    }
