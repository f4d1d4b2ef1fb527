"""What a worker computes with. Each backend imports only what it needs: a board has no numba."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.markets.auction.jobs import Jobs, Solver
from commonwatt.markets.auction.rules import Rules
from commonwatt.workers.protocol import Capacity

if TYPE_CHECKING:
    from commonwatt_fpga.driver import Bus


@dataclass(frozen=True)
class Backend:
    capacity: Capacity
    solve: Solver


def cpu_backend() -> Backend:
    from commonwatt.markets.auction import kernel

    # Compile now, so that the first client does not time out meanwhile.
    kernel.solve(Jobs.single(Rules(), *np.ones((3, 1), np.int64)))
    return Backend(Capacity(2**12, 2**18, sequential=True, is_core=False), kernel.solve)


def rtl_backend() -> Backend:
    from commonwatt_fpga.verilated import VerilatedBus

    return driven_backend(VerilatedBus())


def board_backend(device: Path) -> Backend:
    from commonwatt_fpga.mapped import MappedBus

    return driven_backend(MappedBus(device))


def driven_backend(bus: "Bus") -> Backend:
    from commonwatt_fpga.driver import Driver

    driver = Driver(bus)
    capacity = Capacity(driver.max_buyers, driver.max_lots, sequential=False, is_core=True)
    return Backend(capacity, driver.solve)
