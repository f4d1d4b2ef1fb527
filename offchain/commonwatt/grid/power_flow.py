"""AC power flow for many cases at once.

The admittance matrix is factorised once. Each case then iterates V = V0 - Z conj(S / V) from the
unloaded voltages V0, which on a radial feeder takes time in proportion to the nodes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.linalg import splu

from commonwatt.grid.network import BASE_VA, Complexes, Network
from commonwatt.model.units import Bools, Floats, Ints

_TOLERANCE_PU = 1e-10
_MAX_ITERATIONS = 200
# A voltage 0.01 pu beyond its limit is taken to be as grave as a tenth too much current.
_VOLTAGE_WEIGHT = 10


@dataclass(frozen=True)
class Flows:
    """Every number of a case that did not converge is NaN."""

    voltage_pu: Floats
    """[case, node]"""
    loading: Floats
    """[case, branch]: as a share of its rating."""
    supply_va: Complexes
    """[case, supply]: what the outer grid feeds in."""
    loss_w: Floats
    """[case]"""
    sent_w: Floats
    """[case, branch]: what enters it at its first end."""

    @property
    def converged(self) -> Bools:
        return np.asarray(~np.isnan(self.loss_w))


class _Factors(NamedTuple):
    """L and U of the free nodes' admittance matrix, as lists of entries in the order of use."""

    row_node: Ints
    column_node: Ints
    lower_at: Ints
    lower: Complexes
    upper_at: Ints
    upper: Complexes
    """Each row is divided by its pivot."""
    inverse_pivot: Complexes


class PowerFlow:
    def __init__(self, network: Network) -> None:
        """Raises ValueError if a part of the network hangs on no supply."""
        self.network = network
        matrix = _admittance_matrix(network)
        self._factors, self._unloaded = _factorise(network, matrix)
        self._supply_rows: Complexes = matrix[network.supply_node].toarray()
        limits = np.concatenate((*network.voltage_limits.T, network.max_loading))
        self._limited = np.flatnonzero(np.isfinite(limits))
        weights = np.repeat(
            (-_VOLTAGE_WEIGHT, _VOLTAGE_WEIGHT, 1), (network.nodes, network.nodes, network.branches)
        )
        self._limits, self._weights = limits[self._limited], weights[self._limited]

    def solve(self, load_va: Complexes) -> Flows:
        """`load_va` is [case, connection], and positive where power is drawn.

        It may leave out the last connections: those of members who are yet to be admitted.
        """
        network, (cases, connections) = self.network, load_va.shape
        load = np.tile(network.fixed_load, (cases, 1))
        voltage = np.empty_like(load)
        loading, loss = np.empty((cases, network.branches)), np.empty(cases)
        sent = np.empty_like(loading)
        _connect(
            np.ascontiguousarray(load_va) / BASE_VA, network.connection_node[:connections], load
        )
        _iterate(self._factors, self._unloaded, load, voltage)
        branches = network.ends, network.admittance, network.loading_per_current
        _load_branches(*branches, voltage, loading, loss, sent)
        current = voltage @ self._supply_rows.T
        supply = network.supply_voltage * current.conj() + load[:, network.supply_node]
        return Flows(np.abs(voltage), loading, supply * BASE_VA, loss * BASE_VA, sent * BASE_VA)

    def metered_va(
        self, net_wh: Floats | Ints, fed_varh: Floats | Ints | int, slot_seconds: int
    ) -> Complexes:
        """The members' mean power. A net import draws reactive power, and a net export none."""
        drawn_varh = self.network.reactive_ratio * np.maximum(net_wh, 0) - fed_varh
        return np.asarray((net_wh + 1j * drawn_varh) * (3600 / slot_seconds))

    def excess(self, flows: Flows) -> Floats:
        """[case, limit]: how far each limit is broken. It is negative where there is room."""
        states = np.hstack((flows.voltage_pu, flows.voltage_pu, flows.loading))
        return np.asarray((states[:, self._limited] - self._limits) * self._weights)

    def within_limits(self, flows: Flows) -> Bools:
        """[case]"""
        return np.asarray(flows.converged & (self.excess(flows) <= 0).all(axis=1))


def _admittance_matrix(network: Network) -> sparse.csr_array:
    rows, columns = np.repeat(network.ends, 2, axis=1), np.tile(network.ends, 2)
    entries = (network.admittance.ravel(), (rows.ravel(), columns.ravel()))
    branches = sparse.csr_array(entries, shape=(network.nodes, network.nodes))
    return branches + sparse.diags_array(network.shunt)


def _factorise(network: Network, matrix: sparse.csr_array) -> tuple[_Factors, Complexes]:
    """The factors, and the voltages with nothing connected."""
    free = np.setdiff1d(np.arange(network.nodes), network.supply_node)
    unloaded = np.zeros(network.nodes, np.complex128)
    unloaded[network.supply_node] = network.supply_voltage
    if not len(free):
        nowhere, nothing = np.zeros((0, 2), np.int64), unloaded[:0]
        return _Factors(free, free, nowhere, nothing, nowhere, nothing, nothing), unloaded
    try:
        lu = splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
    except RuntimeError:
        raise ValueError("its admittance matrix is singular") from None
    unloaded[free] = lu.solve(-(matrix @ unloaded)[free])
    inverse_pivot = 1 / lu.U.diagonal()
    lower = sparse.tril(lu.L, -1, "csr").tocoo()
    upper = sparse.triu(lu.U, 1, "csr").tocoo()
    factors = _Factors(
        row_node=free[np.argsort(lu.perm_r)],
        column_node=free[np.argsort(lu.perm_c)],
        lower_at=np.column_stack((lower.row, lower.col)).astype(np.int64),
        lower=lower.data,
        upper_at=np.column_stack((upper.row[::-1], upper.col[::-1])).astype(np.int64),
        upper=(upper.data * inverse_pivot[upper.row])[::-1].copy(),
        inverse_pivot=inverse_pivot,
    )
    return factors, unloaded


@njit(cache=True)
def _connect(drawn: Complexes, connection_node: Ints, load: Complexes) -> None:
    for case in range(len(drawn)):
        for connection in range(len(connection_node)):
            load[case, connection_node[connection]] += drawn[case, connection]


@njit(cache=True, error_model="numpy")
def _iterate(factors: _Factors, unloaded: Complexes, load: Complexes, voltage: Complexes) -> None:
    row_node, column_node, lower_at, lower, upper_at, upper, inverse_pivot = factors
    drop = np.empty(len(row_node), np.complex128)
    for case in range(len(load)):
        volts = voltage[case]
        for node in range(len(volts)):
            volts[node] = unloaded[node]
        for _ in range(_MAX_ITERATIONS):
            for row in range(len(drop)):
                at = volts[row_node[row]]
                inverse_square = 1 / (at.real**2 + at.imag**2)
                drop[row] = load[case, row_node[row]].conjugate() * at * inverse_square
            for entry in range(len(lower)):
                drop[lower_at[entry, 0]] -= lower[entry] * drop[lower_at[entry, 1]]
            for row in range(len(drop)):
                drop[row] *= inverse_pivot[row]
            for entry in range(len(upper)):
                drop[upper_at[entry, 0]] -= upper[entry] * drop[upper_at[entry, 1]]
            change = 0.0
            for column in range(len(drop)):
                node = column_node[column]
                step = unloaded[node] - drop[column] - volts[node]
                volts[node] += step
                change += step.real**2 + step.imag**2
            if change < _TOLERANCE_PU**2:
                break
        else:
            for node in range(len(volts)):
                volts[node] = np.nan


@njit(cache=True)
def _load_branches(
    ends: Ints,
    admittance: Complexes,
    loading_per_current: Floats,
    voltage: Complexes,
    loading: Floats,
    loss: Floats,
    sent: Floats,
) -> None:
    for case in range(len(voltage)):
        loss[case] = 0 * voltage[case, 0].real  # NaN for a failed case, even with no branch
        for branch in range(len(ends)):
            start, end = voltage[case, ends[branch, 0]], voltage[case, ends[branch, 1]]
            at_start = admittance[branch, 0, 0] * start + admittance[branch, 0, 1] * end
            at_end = admittance[branch, 1, 0] * start + admittance[branch, 1, 1] * end
            loss[case] += (start * at_start.conjugate() + end * at_end.conjugate()).real
            sent[case, branch] = (start * at_start.conjugate()).real
            by_start = (at_start.real**2 + at_start.imag**2) * loading_per_current[branch, 0] ** 2
            by_end = (at_end.real**2 + at_end.imag**2) * loading_per_current[branch, 1] ** 2
            loading[case, branch] = (by_start if by_start > by_end else by_end) ** 0.5
