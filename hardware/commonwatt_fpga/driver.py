"""Runs jobs on the accelerator's cores. A board and a simulation differ only in the bus."""

from collections import deque
from typing import Protocol

import numpy as np

from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.model.errors import ServiceError
from commonwatt.model.units import Ints
from commonwatt_fpga import registers
from commonwatt_fpga.registers import Core, Device, window

PAUSE_CYCLES = 500


class Bus(Protocol):
    """Whole 32-bit words at consecutive addresses."""

    name: str

    def read(self, address: int, words: int = 1) -> Ints: ...

    def write(self, address: int, words: Ints) -> None: ...

    def pause(self) -> None:
        """Let at least `PAUSE_CYCLES` go by."""


class Driver:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        if self._word(Device.MAGIC) != registers.MAGIC:
            raise ServiceError(
                f"{bus.name} is not the auction accelerator: load its bitstream, and check --device"
            )
        if (version := self._word(Device.VERSION)) != registers.MAP_VERSION:
            raise ServiceError(
                f"{bus.name} has version {version} of the register map, and this driver needs "
                f"{registers.MAP_VERSION}: export and build the bitstream again"
            )
        self.cores = self._word(Device.CORES)
        self.max_buyers = self._word(Device.MAX_BUYERS)
        self.max_lots = self._word(Device.MAX_LOTS)

    def solve(self, jobs: Jobs) -> Outcomes:
        """The jobs must be simultaneous, and fit a core."""
        for core in range(self.cores):
            # A driver that was killed may have left a job running.
            self._wait_for_any([core])
            self._bus.write(window(core) + Core.AGGRESSIVENESS, np.array(jobs.rules.aggressiveness))
        waiting, idle = deque(enumerate(jobs)), deque(range(self.cores))
        running: dict[int, tuple[int, Jobs]] = {}
        finished: dict[int, Outcomes] = {}
        while waiting or running:
            while waiting and idle:
                core = idle.popleft()
                _, job = running[core] = waiting.popleft()
                self._start(core, job)
            core = self._wait_for_any(list(running))
            number, job = running.pop(core)
            finished[number] = self._collect(core, job)
            idle.append(core)
        return Outcomes.join([finished[number] for number in range(len(jobs))])

    def cycles(self, core: int) -> int:
        """How long the core's last job took."""
        return self._word(window(core) + Core.CYCLES)

    def _start(self, core: int, job: Jobs) -> None:
        base, rules = window(core), job.rules
        buyers, lots = len(job.buyer_limit), len(job.lot_limit)
        # A buyer who needs more than the whole book is always short, by however much.
        need_lots = np.minimum(job.need_lots, lots + 1)
        concession = rules.concession(job.lot_limit)
        self._bus.write(base + Core.BUYER_ORDERS, job.buyer_limit | need_lots << 16)
        self._bus.write(base + Core.BUYER_PACES, rules.pace(job.buyer_limit))
        self._bus.write(base + Core.LOT_ORDERS, job.lot_limit | concession << 16)
        self._bus.write(base + Core.START, np.array([rules.rounds | buyers << 8 | lots << 16]))

    def _collect(self, core: int, job: Jobs) -> Outcomes:
        base = window(core)
        status = self._bus.read(base + Core.STATUS)
        bid = self._bus.read(base + Core.BIDS, len(job.buyer_limit))
        lots = self._bus.read(base + Core.LOT_STATES, len(job.lot_limit))
        holder = np.where(lots >> 23 & 1, lots >> 16 & 0x7F, UNSOLD)
        return Outcomes(status & 0xFF, status >> 8 & 1, bid, lots & 0xFFFF, holder)

    def _wait_for_any(self, cores: list[int]) -> int:
        longest = registers.most_cycles(self.max_buyers, self.max_lots, rounds=255)
        for _ in range(2 * longest // PAUSE_CYCLES):
            busy = self._word(Device.BUSY)
            for core in cores:
                if not busy >> core & 1:
                    return core
            self._bus.pause()
        raise ServiceError(f"core {cores[0]} of {self._bus.name} hangs: load the bitstream again")

    def _word(self, address: int) -> int:
        return int(self._bus.read(address)[0])
