"""The plant's feeder, solved by pandapower for every slot."""

from dataclasses import dataclass

import numpy as np

from commonwatt.grid.confirmation import RATED_TABLES, Confirmation
from commonwatt.grid.feeder import feeder_of
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.model.units import Ints
from commonwatt.simulation.scenario import Scenario


@dataclass(frozen=True)
class FeederReading:
    within_limits: bool
    voltage_pu: list[float]
    """At each member's meter."""
    min_voltage_pu: float
    max_voltage_pu: float
    max_loading_percent: float


class SimulatedFeeder:
    def __init__(self, scenario: Scenario) -> None:
        model = feeder_of(scenario.community, scenario.site)
        self._buses = list(model.buses)
        self._flow = PowerFlow(model.network)
        self._solver = Confirmation(model.net, model.buses)

    def solve(self, net_wh: Ints, fed_varh: Ints, slot_seconds: int) -> FeederReading | None:
        """None if the power flow does not converge."""
        holds = self._solver.holds(self._flow.metered_va(net_wh, fed_varh, slot_seconds))
        net = self._solver.net
        if not net.converged:
            return None
        voltage_pu = net.res_bus.vm_pu.fillna(0)
        supplied_pu = voltage_pu[voltage_pu > 0]
        loadings = np.concatenate([net[f"res_{table}"].loading_percent for table in RATED_TABLES])
        return FeederReading(
            holds,
            voltage_pu.loc[self._buses].tolist(),
            float(supplied_pu.min()),
            float(supplied_pu.max()),
            float(np.nanmax(loadings, initial=0)),
        )
