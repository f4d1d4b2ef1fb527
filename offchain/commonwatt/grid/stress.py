"""What is worth keeping of a run's power flows: each slot's extremes, and each element's."""

import numpy as np

from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import Flows
from commonwatt.model.units import Bools


class Stress:
    """NaN stands for a slot that did not converge, or for a kind of element that is not there."""

    def __init__(self, network: Network, slots: int) -> None:
        self.network = network
        (
            self.lowest_pu,
            self.highest_pu,
            self.line_loading,
            self.transformer_loading,
            self.loss_w,
        ) = np.full((5, slots), np.nan)
        self.violated = np.zeros(slots, np.bool_)
        self.node_lowest_pu, self.node_highest_pu = np.full((2, network.nodes), np.nan)
        self.branch_loading = np.full(network.branches, np.nan)
        self.node_violations = np.zeros(network.nodes, np.int64)
        self.branch_violations = np.zeros(network.branches, np.int64)
        self._judged = np.isfinite(network.voltage_limits).any(axis=1)

    @property
    def diverged(self) -> Bools:
        return np.asarray(np.isnan(self.loss_w))

    def add(self, span: slice, flows: Flows) -> None:
        network, voltage, loading = self.network, flows.voltage_pu, flows.loading
        high, low = np.fmax.reduce, np.fmin.reduce
        self.lowest_pu[span] = low(voltage[:, self._judged], axis=1, initial=np.nan)
        self.highest_pu[span] = high(voltage[:, self._judged], axis=1, initial=np.nan)
        self.line_loading[span] = high(loading[:, ~network.is_transformer], axis=1, initial=np.nan)
        self.transformer_loading[span] = high(
            loading[:, network.is_transformer], axis=1, initial=np.nan
        )
        self.loss_w[span] = flows.loss_w

        self.node_lowest_pu = np.fmin(self.node_lowest_pu, low(voltage))
        self.node_highest_pu = np.fmax(self.node_highest_pu, high(voltage))
        self.branch_loading = np.fmax(self.branch_loading, high(loading))
        off_voltage = (voltage < network.voltage_limits[:, 0]) | (
            voltage > network.voltage_limits[:, 1]
        )
        overloaded = loading > network.max_loading
        self.node_violations += off_voltage.sum(axis=0)
        self.branch_violations += overloaded.sum(axis=0)
        self.violated[span] = ~flows.converged | off_voltage.any(axis=1) | overloaded.any(axis=1)
