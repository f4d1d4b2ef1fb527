"""A second opinion on a setting, from pandapower's Newton-Raphson power flow."""

import copy
from collections.abc import Sequence

import numpy as np
import pandapower as pp

from commonwatt.grid.net_file import Net, numbers, quietly
from commonwatt.grid.network import Complexes

RATED_TABLES = ("line", "trafo", "trafo3w")
_ONLY_LOADS_CHANGE = {"bus_pq": True, "trafo": False, "gen": False}


class Confirmation:
    """It reads the limits from the net's tables, so it shares nothing with our own power flow."""

    def __init__(self, net: Net, connection_buses: Sequence[int]) -> None:
        self.net = copy.deepcopy(net)
        self.net._ppc = None
        self._loads = pp.create_loads(self.net, connection_buses, p_mw=0.0)
        # The outer grid holds its own bus's voltage, whatever the limits there say.
        buses = net.bus.drop(net.ext_grid.bus[net.ext_grid.in_service.astype(bool)])
        self._low_pu = numbers(buses, "min_vm_pu", -np.inf).reindex(net.bus.index).to_numpy()
        self._high_pu = numbers(buses, "max_vm_pu", np.inf).reindex(net.bus.index).to_numpy()
        self._max_percent = {
            table: numbers(net[table], "max_loading_percent", np.inf).to_numpy()
            for table in RATED_TABLES
        }

    def holds(self, load_va: Complexes) -> bool:
        """Whether `runpp` converges within every limit. Its results stay in `net`."""
        net = self.net
        loads = self._loads[: len(load_va)]
        net.load.loc[loads, "p_mw"] = load_va.real / 1e6
        net.load.loc[loads, "q_mvar"] = load_va.imag / 1e6
        try:
            with quietly():
                # Compiling pandapower's kernels would take longer than it saves.
                pp.runpp(net, numba=False, recycle=_ONLY_LOADS_CHANGE)
        except pp.LoadflowNotConverged:
            net._ppc = None
            return False
        voltage_pu = net.res_bus.vm_pu.to_numpy()
        overloaded = any(
            (net[f"res_{table}"].loading_percent.to_numpy() > limit).any()
            for table, limit in self._max_percent.items()
        )
        return not (
            overloaded or ((voltage_pu < self._low_pu) | (voltage_pu > self._high_pu)).any()
        )
