"""The FPGA design's figures: agreement, cycles, area, frequency and projected throughput.

`scripts/benchmark fpga PART...` runs only those parts. All of them take about seven minutes, and
more the first time, when the tools and the simulated boards are compiled.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import compress

import numpy as np

from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.books import draw_lots, make_books
from commonwatt.markets.auction.jobs import Jobs
from commonwatt.markets.auction.rules import Rules
from commonwatt.model.units import Ints
from commonwatt.workers.backends import driven_backend
from commonwatt.workers.pool import WorkerPool
from commonwatt_fpga import words
from commonwatt_fpga.driver import Driver
from commonwatt_fpga.registers import (
    CLOCK_HZ,
    MAX_BUYERS,
    MAX_LOTS,
    ZYBO_CORES,
    Device,
    most_cycles,
)
from commonwatt_fpga.verilated import VerilatedBus
from scripts.benchmarks._synthesis import XC7Z010, ecp5_megahertz, xc7_area
from scripts.cases import auction_rounds
from scripts.cases.auction import awkward_job, batch, random_markets, splitting_job, tireless_job


class _RecordingBus(VerilatedBus):
    """Counts the words that it moves, and keeps the results."""

    def __init__(self, cores: int) -> None:
        super().__init__(cores)
        self.words = 0
        self.results: list[Ints] = []

    def read(self, address: int, words: int = 1) -> Ints:
        block = super().read(address, words)
        self.words += words
        if address == Device.RESULTS:
            self.results.append(block)
        return block

    def write(self, address: int, words: Ints) -> None:
        super().write(address, words)
        self.words += len(words)


def print_agreement() -> None:
    """With two cores a job starts on the small one. A single core is the large one."""
    jobs = [*map(awkward_job, range(800)), *map(splitting_job, range(200))]
    bus = VerilatedBus(cores=1)
    small_first, large = Driver(VerilatedBus(cores=2)), Driver(bus)
    agreed = too_slow = 0
    for job in jobs:
        expected, before = auction_rounds.solve(job), bus.cycles
        agreed += expected == kernel.solve(job) == small_first.solve(job) == large.solve(job)
        too_slow += bus.cycles - before > _bound(job, expected.rounds_used[0])
    print(f"Reference, numba and RTL agree bit for bit on {agreed:,} of {len(jobs):,} jobs")
    print(f"Jobs that outgrew a small core, and ran again on the large one: {small_first.outgrown}")
    print(f"Jobs that took more cycles than their bound: {too_slow}")


def print_cycles() -> None:
    bus = VerilatedBus(cores=1)
    driver = Driver(bus)
    for buyers, lots in ((100, 50), (MAX_BUYERS, MAX_LOTS)):
        job, before = tireless_job(buyers, lots, 80), bus.cycles
        rounds = driver.solve(job).rounds_used[0]
        print(
            f"{lots:,} lots × {buyers} buyers × {rounds} rounds, every lot a run: "
            f"{bus.cycles - before:,} cycles; no such job takes over {_bound(job, 80):,}, "
            f"or {1000 * _bound(job, 80) / CLOCK_HZ:.2f} ms"
        )


def _bound(job: Jobs, rounds: int) -> int:
    return most_cycles(int(job.buyers[0]), int(job.lots[0]), int(rounds))


def print_area() -> None:
    print("Yosys's xc7 synthesis of the top, against the xc7z010")
    for cores in (1, ZYBO_CORES, ZYBO_CORES + 1):
        used = xc7_area(cores)
        fits = all(used[part] <= available for part, available in XC7Z010.items())
        parts = ", ".join(f"{used[part]:,g} of {most:,} {part}" for part, most in XC7Z010.items())
        print(f"  cores = {cores}: {parts}: {'fits' if fits else 'does not fit'}")


def print_frequency() -> None:
    reached = ", ".join(f"{mhz:.1f}" for mhz in ecp5_megahertz(cores=2, seeds=(1, 2, 3)))
    print(
        "The top with a small core and the large one, placed and routed by nextpnr on an ECP5-25F "
        f"of the slowest grade (a stand-in for Xilinx timing), three seeds: {reached} MHz"
    )


def print_checking() -> None:
    """The worker is another process, so only the client's part of the work is timed."""
    print("The client's CPU microseconds for a market: no worker; replaying all; replaying 5%")
    command = [sys.executable, "-m", "commonwatt", "worker", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as worker:
        try:
            assert worker.stdout
            address = worker.stdout.readline().split()[-1]
            pools = [WorkerPool([address], replay_share=share) for share in (1, 0.05)]
            # The best pass tends to be one with a small sample, so passes are few and long.
            for members, slots in ((100, 4000), (1000, 400)):
                jobs = _markets(members, slots)
                spent = [_microseconds(each.solve, jobs, 3) for each in (WorkerPool([]), *pools)]
                print(f"  {members:,} households:", *(f"{each:,.0f}" for each in spent), sep="  ")
            if any(pool.usage.local for pool in pools):
                raise AssertionError("the worker did not take all the markets")
        finally:
            worker.kill()


def print_throughput() -> None:
    """The whole top is simulated, so the cycles include every word that crosses the one bus."""
    jobs = _markets(members=100, slots=130)
    print(
        f"{len(jobs)} random markets of 100 households, with {jobs.buyers.mean():.0f} buyers and "
        f"{jobs.lots.mean():,.0f} lots on average"
    )
    # The CPU is timed before, between and after the simulations, and its best pass counts.
    time_cpu = partial(_microseconds, kernel.solve, jobs)
    cpu_microseconds, seconds = time_cpu(), {}
    for cores in (1, ZYBO_CORES):
        seconds[cores] = _simulate(jobs, cores)
        cpu_microseconds = min(cpu_microseconds, time_cpu())
    cpu_rate, rate = 1e6 / cpu_microseconds, len(jobs) / seconds[ZYBO_CORES]
    print(f"One CPU core clears {cpu_rate:,.0f} markets a second, in its best pass")
    print(f"Projected at 100 MHz, one FPGA core clears {len(jobs) / seconds[1]:,.0f}")
    print(
        f"Projected at 100 MHz, {ZYBO_CORES} FPGA cores clear {rate:,.0f}, bus transfers included: "
        f"{rate / cpu_rate:.1f} times one CPU core"
    )


def _simulate(jobs: Jobs, cores: int) -> float:
    """The seconds that a board would take, and then a CPU for the jobs that it cannot hold."""
    bus = _RecordingBus(cores)
    board = driven_backend(bus)
    held = board.capacity.holds(jobs)
    taken = batch(list(compress(jobs, held)), jobs.rules)
    outcomes, cpu_seconds = board.solve(taken), 0.0
    if not held.all():
        beyond = batch(list(compress(jobs, ~held)), jobs.rules)
        cpu_seconds = _microseconds(kernel.solve, beyond) * len(beyond) / 1e6
    if outcomes != kernel.solve(taken):
        raise AssertionError(f"the top with {cores} cores disagrees with the CPU")

    results = np.concatenate(bus.results)
    host = _microseconds(
        lambda each: (words.job_commands(each), words.outcomes(words.split_outgrown(results)[0])),
        taken,
    )
    print(
        f"  cores = {cores}: {np.sum(~held)} fall back to a CPU ({np.mean(~held):.1%}); a market "
        f"takes {bus.cycles / len(taken):,.0f} cycles, or "
        f"{bus.cycles / outcomes.rounds_used.sum():.0f} a round, {bus.words / len(taken):.0f} bus "
        f"accesses, and {host:.0f} microseconds of this CPU to pack and unpack (not counted)"
    )
    return bus.cycles / CLOCK_HZ + cpu_seconds


def _markets(members: int, slots: int) -> Jobs:
    markets = random_markets(seed=1, members=members, slots=slots)
    draws = draw_lots(markets.timeline.starts(), [], members)
    return make_books(Rules(), 50, markets.tariff, markets.orders, draws).jobs


def _microseconds(action: Callable[[Jobs], object], jobs: Jobs, passes: int = 300) -> float:
    """CPU time for each job, in the best pass: the one that a busy machine disturbed least."""
    seconds = []
    for _ in range(passes):
        started = time.process_time()
        action(jobs)
        seconds.append(time.process_time() - started)
    return 1e6 * min(seconds) / len(jobs)


PARTS = {
    "agreement": print_agreement,
    "cycles": print_cycles,
    "area": print_area,
    "frequency": print_frequency,
    "checking": print_checking,
    "throughput": print_throughput,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark fpga")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - PARTS.keys():
        parser.error(f"there is no part {min(unknown)}: choose from {', '.join(PARTS)}")
    for part in parts:
        PARTS[part]()


if __name__ == "__main__":
    main()
