"""SimBench's low-voltage grids, with their year of profiles."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import simbench

from commonwatt.model.errors import InputError
from commonwatt.model.units import Floats


@dataclass(frozen=True)
class Homes:
    """The buses that have a load."""

    buses: tuple[int, ...]
    net_kw: Floats
    """[bus, quarter of an hour]: load less generation."""
    storage_kwh: Mapping[int, float]
    """By bus."""


def low_voltage_codes() -> list[str]:
    return [code for code in simbench.collect_all_simbench_codes() if code.startswith("1-LV-")]


def simbench_net(code: str) -> Any:
    codes = low_voltage_codes()
    if code not in codes:
        nearest = get_close_matches(code, codes, n=1, cutoff=0)[0]
        raise InputError(
            f"simbench:{code}: SimBench has no low-voltage grid with this code: use one like "
            f"simbench:{nearest} (rural1 to rural3, semiurb4, semiurb5 or urban6; scenario 0 to 2)"
        )
    net = simbench.get_simbench_net(code)
    # pandapower ignores these taps, whose changer has no type. The file should say what is solved.
    net.trafo["tap_pos"] = net.trafo["tap_neutral"]
    return net


def export_grid(code: str, path: Path) -> Homes:
    """Write the network without its profiles, and return those."""
    net = simbench_net(code)
    profiles = net.pop("profiles")
    buses = sorted(set(net.load.bus))
    net_kw = np.zeros((len(buses), len(profiles["load"])))
    for load in net.load.itertuples():
        shape = profiles["load"][f"{load.profile}_pload"].to_numpy()
        net_kw[buses.index(load.bus)] += 1000 * load.p_mw * shape
    for sgen in net.sgen.itertuples():
        shape = profiles["renewables"][sgen.profile].to_numpy()
        net_kw[buses.index(sgen.bus)] -= 1000 * sgen.p_mw * shape
    pp.to_json(net, str(path))
    storage_kwh = 1000 * net.storage.groupby("bus").max_e_mwh.sum()
    return Homes(tuple(buses), net_kw, storage_kwh.to_dict())
