"""From pandapower's tables to bare numbers, by way of its own branch model."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from commonwatt.grid.net_file import Net, in_service, label, numbers, quietly, refuse
from commonwatt.grid.network import BASE_VA, Labels, Network
from commonwatt.model.errors import InputError
from commonwatt.model.units import Floats


def convert(
    path: Path, net: Net, connection_buses: Sequence[int], reactive_ratio: float = 0
) -> tuple[Network, Labels]:
    """The net's own loads and generators become fixed. It is refused if a connection is dead."""
    shares = in_service(net, "load").filter(regex="^const_[zi]_").fillna(0)
    fault = "depends on its voltage: set its const_z and const_i percentages to 0"
    refuse(path, net, "load", (shares != 0).any(axis=1), fault)
    try:
        # Only the model that this leaves behind is wanted. `to_ppc` would drop the conductances.
        with quietly(), suppress(pp.LoadflowNotConverged):
            pp.runpp(net, numba=False, max_iteration=0)
    except Exception as error:  # what is left after our own checks has no type of its own
        raise InputError(
            f"{path}: pandapower cannot model this network ({error}): "
            "pandapower.diagnostic will name the element"
        ) from None
    case = net._ppc["internal"]
    bus, branch = case["bus"], case["branch"]
    node_of = live_nodes(net)
    dead = ~pd.Index(list(connection_buses)).to_series().isin(node_of.index)
    refuse(path, net, "bus", dead, "is cut off from the supply: close a switch, or use another bus")

    rebase = case["baseMVA"] * 1e6 / BASE_VA
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64)
    to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
    admittance = np.stack((from_from, from_to, to_from, to_to), axis=1).reshape(-1, 2, 2)
    ratings = _ratings(net)[case["branch_is"]]
    base_ka = BASE_VA / 1e6 / np.sqrt(3) / bus[ends, idx_bus.BASE_KV]
    supplies = np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF)
    held = bus[supplies, idx_bus.VM] * np.exp(1j * np.radians(bus[supplies, idx_bus.VA]))
    network = Network(
        shunt=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) * 1e6 / BASE_VA,
        fixed_load=(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) * 1e6 / BASE_VA,
        voltage_limits=_voltage_limits(net, node_of[~node_of.isin(supplies)], len(bus)),
        ends=np.ascontiguousarray(ends),
        admittance=admittance * rebase,
        loading_per_current=np.ascontiguousarray(base_ka / ratings[["from_ka", "to_ka"]].values),
        max_loading=ratings.max_percent.to_numpy(float) / 100,
        is_transformer=ratings.table.str.startswith("trafo").to_numpy(bool),
        supply_node=supplies,
        supply_voltage=held,
        connection_node=node_of.loc[list(connection_buses)].to_numpy(np.int64),
        reactive_ratio=reactive_ratio,
    )
    branch_labels = tuple(
        label(net, *row) for row in zip(ratings.table, ratings.index, strict=True)
    )
    for name, usable in zip(branch_labels, np.isfinite(admittance).all(axis=(1, 2)), strict=True):
        if not usable:
            raise InputError(f"{path}: {name} has no finite impedance: check its values")
    first_bus = dict(zip(node_of[::-1], node_of.index[::-1], strict=True))
    node_labels = (
        label(net, "bus", first_bus[node]) if node in first_bus else "inner node"
        for node in range(len(bus))
    )
    return network, Labels(tuple(node_labels), branch_labels)


def live_nodes(net: Net) -> Any:
    """For a net that has been converted: the node of each bus that is supplied."""
    nodes = pd.Series(net._pd2ppc_lookups["bus"][net.bus.index], net.bus.index)
    return nodes[net._ppc["bus"][nodes, idx_bus.BUS_TYPE] != idx_bus.NONE]


def _voltage_limits(net: Net, node_of: Any, nodes: int) -> Floats:
    """Of the buses that make up a node, the strictest."""
    buses = net.bus.loc[node_of.index]
    limits = np.tile((-np.inf, np.inf), (nodes, 1))
    np.maximum.at(limits[:, 0], node_of, numbers(buses, "min_vm_pu", -np.inf))
    np.minimum.at(limits[:, 1], node_of, numbers(buses, "max_vm_pu", np.inf))
    return limits


def _ratings(net: Net) -> Any:
    """A row for each of pandapower's branches, in its order, with both ends' rated currents."""
    parts = []
    for table, (first, stop) in sorted(net._pd2ppc_lookups["branch"].items(), key=lambda at: at[1]):
        rows = net[table]
        if table == "switch":
            rows = rows[net._impedance_bb_switches]
        if stop > first:
            percent = numbers(rows, "max_loading_percent", np.inf)
            parts += [
                pd.DataFrame(
                    {"table": table, "from_ka": start, "to_ka": end, "max_percent": percent}
                )
                for start, end in _rated_ka(table, rows)
            ]
    columns = {"table": "", "from_ka": 1.0, "to_ka": 1.0, "max_percent": 1.0}
    return pd.concat(parts) if parts else pd.DataFrame(columns, index=[])


def _rated_ka(table: str, rows: Any) -> list[tuple[Any, Any]]:
    """A three-winding transformer is three branches around an inner node."""

    def winding_ka(side: str, rating_mva: Any) -> Any:
        return rating_mva / np.sqrt(3) / rows[f"vn_{side}_kv"]

    match table:
        case "line":
            return [(rows.max_i_ka * rows.df * rows.parallel,) * 2]
        case "trafo":
            rating_mva = rows.sn_mva * rows.df * rows.parallel
            return [(winding_ka("hv", rating_mva), winding_ka("lv", rating_mva))]
        case "trafo3w":
            high, *lower = (winding_ka(side, rows[f"sn_{side}_mva"]) for side in ("hv", "mv", "lv"))
            return [(high, np.inf), *((np.inf, rated) for rated in lower)]
    return [(np.inf, np.inf)]
