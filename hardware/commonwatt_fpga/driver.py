"""Runs jobs on the accelerator's cores. A board and a simulation differ only in the bus."""

from typing import Protocol

import numpy as np

from commonwatt.markets.auction.jobs import Jobs, Outcomes
from commonwatt.markets.auction.rules import MAX_ROUNDS
from commonwatt.model.errors import ServiceError
from commonwatt.model.units import Ints
from commonwatt_fpga import registers, words
from commonwatt_fpga.registers import MAX_BUYERS, MAX_LOTS, PAUSE_CYCLES, QUEUE_WORDS, Device

_MOST_PAUSES = 2 * registers.most_cycles(MAX_BUYERS, MAX_LOTS, MAX_ROUNDS) // PAUSE_CYCLES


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
                f"{registers.MAP_VERSION}: run `python -m commonwatt_fpga zybo` and `vivado -mode "
                "batch -source zybo/build.tcl`, and load the new bitstream"
            )
        self.cores = self._word(Device.CORES)
        self.max_buyers = self._word(Device.MAX_BUYERS)
        self.max_lots = self._word(Device.MAX_LOTS)
        self.outgrown = 0
        """The jobs so far that outgrew a small core, and ran again on the large one."""

    def solve(self, jobs: Jobs) -> Outcomes:
        """Up to 2²⁰ simultaneous jobs, each within `max_buyers` and `max_lots`."""
        # A driver that was killed may have left jobs running.
        self._bus.write(Device.RESET, np.array([0]))
        curve, commands = words.curve_commands(jobs.rules), words.job_commands(jobs)
        results, outgrown = words.split_outgrown(self._run(np.append(curve, commands), len(jobs)))
        if len(outgrown):
            self.outgrown += len(outgrown)
            again = self._run(words.for_large_core(commands, outgrown), len(outgrown))
            results = np.append(results, again)
        return words.outcomes(results)

    def _run(self, commands: Ints, jobs: int) -> Ints:
        """Keep the queue of commands full and that of results empty, until all jobs have ended."""
        results, pauses = [np.empty(0, np.int64)], 0
        while jobs > 0:
            room = QUEUE_WORDS - self._word(Device.QUEUED) if len(commands) else 0
            self._bus.write(Device.COMMANDS, commands[:room])
            commands = commands[room:]
            if waiting := self._word(Device.WAITING):
                results.append(self._bus.read(Device.RESULTS, waiting))
                jobs -= int(np.count_nonzero(words.is_status(results[-1])))
            pauses = 0 if room or waiting else pauses + 1
            if pauses > _MOST_PAUSES:
                raise ServiceError(f"{self._bus.name} hangs: load the bitstream again")
            if pauses:
                self._bus.pause()
        return np.concatenate(results)

    def _word(self, address: int) -> int:
        return int(self._bus.read(address)[0])
