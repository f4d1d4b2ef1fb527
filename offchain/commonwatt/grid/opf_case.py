"""A pandapower network as an optimal power flow, and `runopp`'s answer to it."""

import copy
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from commonwatt.grid.confirmation import RATED_TABLES, Confirmation
from commonwatt.grid.conversion import convert, live_nodes
from commonwatt.grid.net_file import Net, in_service, label, numbers, quietly, refuse
from commonwatt.grid.network import Complexes, Network
from commonwatt.model.errors import InputError
from commonwatt.model.units import Floats

_LOG = logging.getLogger(__name__)
_MAX_UNIT_MW = 2000
_LIMIT_COLUMNS = (("min_p_mw", "max_p_mw"), ("min_q_mvar", "max_q_mvar"))
_COST_COLUMNS = (
    ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"],
    ["cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"],
)
_PRECISE = dict.fromkeys(("PDIPM_FEASTOL", "PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-9)


@dataclass(frozen=True)
class Sources:
    """A row for each source's MW, and then one for each source's Mvar."""

    limits: Floats
    """[row, lowest and highest]"""
    coefficients: Floats
    """[row, constant, linear and quadratic]"""

    def cost(self, output: Floats) -> Floats:
        """[case], from [case, row]."""
        constant, linear, quadratic = self.coefficients.T
        return np.asarray((constant + output * (linear + output * quadratic)).sum(axis=1))


@dataclass(frozen=True)
class OpfCase:
    network: Network
    """Its connections are the units."""
    units: Sources
    supplies: Sources
    confirmation: Confirmation
    net: Net
    """The same problem, for `runopp`."""
    unit_index: tuple[int, ...]
    """The units' rows in the table `sgen`."""

    def sgen_labels(self) -> list[str]:
        return [label(self.net, "sgen", index) for index in self.net.sgen.index]

    def sgen_mva(self, unit_mva: Complexes) -> Complexes:
        """For the whole table: a fixed generator gives what the file says, if it is in service."""
        sgen = self.net.sgen
        output = (sgen.p_mw + 1j * sgen.q_mvar) * sgen.scaling * sgen.in_service
        output.loc[list(self.unit_index)] = unit_mva
        return np.asarray(output, np.complex128)


@dataclass(frozen=True)
class Reference:
    cost: float
    output_mva: Complexes
    """[unit]"""


def opf_case(path: Path, net: Net) -> OpfCase:
    """`path` names the net in messages."""
    net = copy.deepcopy(net)
    # The tolerances of `runopp` are in per unit.
    net.sn_mva = 1
    # SimBench leaves limits as objects, which `runopp` cannot compute with.
    for table in ("bus", "ext_grid", "sgen", *RATED_TABLES):
        for column in net[table].filter(regex="^(min|max)_"):
            net[table][column] = numbers(net[table], column, np.nan)
    units = _choose_units(path, net)
    supplies = in_service(net, "ext_grid")
    _keep_costs(path, net, {"sgen": units.index, "ext_grid": supplies.index})

    rest = copy.deepcopy(net)
    rest.sgen.loc[units.index, "in_service"] = False
    network, _ = convert(path, rest, units.bus.tolist())
    nodes = live_nodes(rest).reindex(supplies.bus).set_axis(supplies.index).dropna()
    refuse(path, net, "ext_grid", nodes.duplicated(), "is on the bus of another: merge the two")
    return OpfCase(
        network,
        _sources(net, "sgen", units),
        _sources(net, "ext_grid", supplies.loc[nodes.sort_values().index]),
        Confirmation(rest, units.bus.tolist()),
        net,
        tuple(units.index),
    )


def reference_optimum(case: OpfCase) -> Reference | None:
    """What `runopp` finds, if it converges from any start."""
    net = case.net
    # A transformer's phase shift changes nothing in a radial grid, but makes `runopp` diverge.
    for start, angles in (("flat", False), ("pf", False), ("pf", True)):
        try:
            with quietly():
                pp.runopp(net, init=start, calculate_voltage_angles=angles, numba=False, **_PRECISE)
        except Exception:  # a bad start also shows as an error of its linear algebra
            continue
        result = net.res_sgen.loc[list(case.unit_index)]
        return Reference(float(net.res_cost), np.asarray(result.p_mw + 1j * result.q_mvar))
    return None


def _controllable(rows: Any) -> Any:
    return numbers(rows, "controllable", 0) != 0


def _choose_units(path: Path, net: Net) -> Any:
    """Leave only static generators controllable, each with four limits."""
    for table in ("load", "storage", "ext_grid"):
        if table != "ext_grid" and _controllable(in_service(net, table)).any():
            _LOG.warning("%s: only sgen is dispatched, so every %s keeps its setting", path, table)
        net[table]["controllable"] = False
    net.sgen["controllable"] = _controllable(net.sgen) & net.sgen.in_service
    units = net.sgen[net.sgen.controllable].copy()
    if units.empty:
        raise InputError(
            f"{path}: there is nothing to dispatch: "
            "set controllable, min_p_mw and max_p_mw on a static generator (sgen) in service"
        )
    defaults = {"min_p_mw": 0, "max_p_mw": np.nan, "min_q_mvar": 0, "max_q_mvar": 0}
    for column, default in defaults.items():
        units[column] = numbers(units, column, default)
        faulty = ~(units[column].abs() <= _MAX_UNIT_MW)
        refuse(path, net, "sgen", faulty, f"needs a {column} within ±{_MAX_UNIT_MW}: set one")
        net.sgen[column] = units[column]
    for low, high in _LIMIT_COLUMNS:
        refuse(
            path, net, "sgen", units[low] > units[high], f"has a {low} above its {high}: mend it"
        )
    net.sgen.loc[units.index, "scaling"] = 1.0
    return units


def _keep_costs(path: Path, net: Net, sources: dict[str, Any]) -> None:
    """Drop the costs of what cannot be dispatched. With none left, minimise what is generated."""
    fault = "is piecewise linear: give that element a poly_cost instead"
    refuse(path, net, "pwl_cost", pd.Series(True, net.pwl_cost.index), fault)
    costs = net.poly_cost
    wanted = [
        element in sources.get(table, ())
        for table, element in zip(costs.et, costs.element, strict=True)
    ]
    net.poly_cost = costs = costs.loc[wanted].copy()
    repeated = costs.duplicated(["et", "element"])
    refuse(path, net, "poly_cost", repeated, "is a second cost for one element: merge the two")
    for column in np.ravel(_COST_COLUMNS):
        costs[column] = numbers(costs, column, 0)
    if costs.empty:
        _LOG.warning("%s: no generator has a poly_cost, so each MW is taken to cost 1", path)
        for table, index in sources.items():
            pp.create_poly_costs(net, index, table, cp1_eur_per_mw=1)


def _sources(net: Net, table: str, rows: Any) -> Sources:
    costs = net.poly_cost[net.poly_cost.et == table].set_index("element").reindex(rows.index)
    limits = [
        np.column_stack((numbers(rows, low, -np.inf), numbers(rows, high, np.inf)))
        for low, high in _LIMIT_COLUMNS
    ]
    coefficients = [costs[columns].fillna(0).to_numpy(float) for columns in _COST_COLUMNS]
    return Sources(np.vstack(limits), np.vstack(coefficients))
