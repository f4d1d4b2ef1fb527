"""Reading a pandapower network that anyone may have made, and saying what is wrong with it."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pydantic_core import from_json

from commonwatt.inputs.grid_file import GridFile
from commonwatt.model.errors import InputError

Net = Any
"""A pandapowerNet, which has no types."""

_LOG = logging.getLogger(__name__)
_SHORTEST_LINE_KM = 0.001

_UNSUPPORTED = {
    "gen": "holds its bus's voltage: make it a static generator (sgen), or an ext_grid",
    "xward": "holds an inner voltage: make it a ward",
    "dcline": "is a DC line: replace it with a load and a static generator",
    **dict.fromkeys(
        ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
        "is a controlled converter: replace it with a shunt, an impedance or a static generator",
    ),
}
_BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    **dict.fromkeys(("load", "sgen", "storage", "shunt", "ward", "ext_grid", "switch"), ("bus",)),
}
_POSITIVE = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu",),
    "line": ("length_km", "x_ohm_per_km", "max_i_ka", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "parallel", "df"),
}
_FINITE = {
    "ext_grid": ("va_degree",),
    "line": ("r_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
}


def parse_net(file: GridFile) -> Net:
    path, text = file.path, file.text
    try:
        # Importing web3 lifts the recursion limit, and then deep nesting crashes Python's parser.
        from_json(text)
        with quietly():
            net = pp.from_json_string(text, convert=True, ignore_unknown_objects=True)
    except Exception as error:  # pandapower's decoder raises whatever the damage leads to
        raise InputError(
            f"{path}: this is no pandapower network ({error}): save one with pandapower.to_json"
        ) from None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{path}: this is no pandapower network: save one with pandapower.to_json")
    net.user_pf_options = {}
    try:
        _check(path, net)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: a table is damaged ({error}): save the network again with pandapower.to_json"
        ) from None
    return net


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back pandapower's own warnings, which speak of its internals."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def label(net: Net, table: str, index: int) -> str:
    """An element as its file knows it, such as `line 11 (Line to 5051)`."""
    name = net[table].at[index, "name"] if "name" in net[table] else None
    return f"{table} {index}" + (f" ({name})" if isinstance(name, str) and name else "")


def in_service(net: Net, table: str) -> Any:
    rows = net.get(table, pd.DataFrame())
    return rows[rows.in_service.astype(bool)] if "in_service" in rows else rows


def numbers(rows: Any, column: str, default: float) -> Any:
    """A column that may be absent, or have gaps."""
    if column not in rows:
        return pd.Series(default, rows.index, dtype=float)
    return pd.to_numeric(rows[column], errors="coerce").astype(float).fillna(default)


def refuse(path: Path, net: Net, table: str, faulty: Any, fault: str) -> None:
    """Name the first element for which `faulty` holds."""
    if faulty.any():
        raise InputError(f"{path}: {label(net, table, faulty.idxmax())} {fault}")


def _check(path: Path, net: Net) -> None:
    if in_service(net, "ext_grid").empty:
        raise InputError(f"{path}: no ext_grid is in service: add one where the feeder is supplied")
    for table, fault in _UNSUPPORTED.items():
        refuse(path, net, table, pd.Series(True, in_service(net, table).index), fault)
    for table, columns in _BUS_COLUMNS.items():
        for column in columns:
            unknown = ~net[table][column].isin(net.bus.index)
            refuse(path, net, table, unknown, f"has a {column} that is no bus: correct it")
    for kind, table in (("b", "bus"), ("l", "line"), ("t", "trafo"), ("t3", "trafo3w")):
        unknown = (net.switch.et == kind) & ~net.switch.element.isin(net[table].index)
        refuse(path, net, "switch", unknown, f"leads to a {table} that is not there: correct it")
    for index in net.line.index[net.line.length_km == 0]:
        _LOG.warning("%s: %s has no length: it is taken as 1 m", path, label(net, "line", index))
        net.line.at[index, "length_km"] = _SHORTEST_LINE_KM
    _check_numbers(path, net)
    _warn_of_idle_taps(path, net)


def _check_numbers(path: Path, net: Net) -> None:
    for key in ("f_hz", "sn_mva"):
        if not (isinstance(net[key], Real) and 0 < net[key] < np.inf):
            raise InputError(f"{path}: {key} is {net[key]!r}: set it to a number above 0")
    for table, columns in _POSITIVE.items():
        for column in columns:
            values = numbers(in_service(net, table), column, np.nan)
            faulty = ~(np.isfinite(values) & (values > 0))
            refuse(path, net, table, faulty, f"needs a {column} above 0: set one")
    for table, columns in _FINITE.items():
        for column in columns:
            faulty = ~np.isfinite(numbers(in_service(net, table), column, np.nan))
            refuse(path, net, table, faulty, f"has no number for {column}: set one")
    too_resistive = in_service(net, "trafo").eval("vkr_percent >= vk_percent")
    refuse(path, net, "trafo", too_resistive, "needs a vkr_percent below its vk_percent: lower it")
    crossed = numbers(net.bus, "min_vm_pu", 0) > numbers(net.bus, "max_vm_pu", np.inf)
    refuse(path, net, "bus", crossed, "has a min_vm_pu above its max_vm_pu: swap them")


def _warn_of_idle_taps(path: Path, net: Net) -> None:
    trafos = in_service(net, "trafo")
    moved = (numbers(trafos, "tap_pos", np.nan) - numbers(trafos, "tap_neutral", np.nan)).abs() > 0
    untyped = trafos.reindex(columns=["tap_changer_type"]).tap_changer_type.fillna("") == ""
    for index in trafos.index[moved & untyped]:
        _LOG.warning(
            "%s: %s has no tap_changer_type, so its tap position is ignored, as in pandapower: "
            'set the type to "Ratio" to use it',
            path,
            label(net, "trafo", index),
        )
