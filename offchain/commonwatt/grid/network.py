"""A network as bare numbers: all that a power flow needs, and nothing that names anyone."""

import struct
from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from commonwatt.model.units import Bools, Floats, Ints

Complexes = NDArray[np.complex128]

BASE_VA = 1e6
"""The power that is 1 per unit."""

_FORMAT = 1
# The format; the numbers of nodes, branches, supplies and connections; the reactive ratio.
_HEADER = struct.Struct("<5Id")


@dataclass(frozen=True)
class Network:
    """In per unit. Buses that closed switches join are one node. An absent limit is infinite."""

    shunt: Complexes
    """[node]: admittance to earth."""
    fixed_load: Complexes
    """[node]: what is drawn whatever the connections do."""
    voltage_limits: Floats
    """[node, lowest and highest]"""
    ends: Ints
    """[branch, from and to]: nodes."""
    admittance: Complexes
    """[branch, 2, 2]: the currents into both ends, from both ends' voltages."""
    loading_per_current: Floats
    """[branch, from and to]: the share of its rating that a current of 1 takes up."""
    max_loading: Floats
    """[branch]: as a share of its rating."""
    is_transformer: Bools
    supply_node: Ints
    """[supply]: where an outer grid holds the voltage."""
    supply_voltage: Complexes
    connection_node: Ints
    """[connection]: where each member's meter is."""
    reactive_ratio: float
    """The var that a member draws with each W."""

    @classmethod
    def copper_plate(cls, connections: int) -> Self:
        """One node without limits, for a community that has not described its feeder."""
        layout = _layout(1, 0, 1, connections)
        arrays: dict[str, Any] = {name: np.zeros(shape, kind) for name, kind, shape in layout}
        arrays["voltage_limits"][:] = (-np.inf, np.inf)
        arrays["supply_voltage"][:] = 1
        return cls(**arrays, reactive_ratio=0)

    @property
    def nodes(self) -> int:
        return len(self.shunt)

    @property
    def branches(self) -> int:
        return len(self.ends)

    def to_bytes(self) -> bytes:
        counts = (self.nodes, self.branches, len(self.supply_node), len(self.connection_node))
        arrays = (getattr(self, name).astype(kind) for name, kind, _ in _layout(*counts))
        header = _HEADER.pack(_FORMAT, *counts, self.reactive_ratio)
        return header + b"".join(array.tobytes() for array in arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError: the bytes may come from anyone."""
        if len(data) < _HEADER.size:
            raise ValueError("it is cut short")
        version, *counts, reactive_ratio = _HEADER.unpack_from(data)
        if version != _FORMAT:
            raise ValueError(f"it has format {version}, and this version reads format {_FORMAT}")
        layout = _layout(*counts)
        sizes = [np.dtype(kind).itemsize * prod(shape) for _, kind, shape in layout]
        if len(data) != _HEADER.size + sum(sizes):
            raise ValueError("its length does not match its header")
        arrays: dict[str, Any] = {}
        offset = _HEADER.size
        for (name, kind, shape), size in zip(layout, sizes, strict=True):
            arrays[name] = np.frombuffer(data, kind, prod(shape), offset).reshape(shape).copy()
            offset += size
        network = cls(**arrays, reactive_ratio=reactive_ratio)
        named = np.concatenate((network.ends.ravel(), network.supply_node, network.connection_node))
        if not len(network.supply_node) or named.min() < 0 or named.max() >= network.nodes:
            raise ValueError("it has no supply, or names a node that it lacks")
        return network


def _layout(
    nodes: int, branches: int, supplies: int, connections: int
) -> list[tuple[str, str, tuple[int, ...]]]:
    return [
        ("shunt", "<c16", (nodes,)),
        ("fixed_load", "<c16", (nodes,)),
        ("voltage_limits", "<f8", (nodes, 2)),
        ("ends", "<i8", (branches, 2)),
        ("admittance", "<c16", (branches, 2, 2)),
        ("loading_per_current", "<f8", (branches, 2)),
        ("max_loading", "<f8", (branches,)),
        ("is_transformer", "?", (branches,)),
        ("supply_node", "<i8", (supplies,)),
        ("supply_voltage", "<c16", (supplies,)),
        ("connection_node", "<i8", (connections,)),
    ]


@dataclass(frozen=True)
class Labels:
    """What people call the nodes and branches. These stay off the ledger."""

    nodes: tuple[str, ...]
    branches: tuple[str, ...]
