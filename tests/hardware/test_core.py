"""The exported Verilog under Verilator, through the driver and the top's AXI pins."""

from dataclasses import replace

import numpy as np
import pytest

from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.jobs import Jobs
from commonwatt.markets.auction.rules import Rules
from commonwatt.model.errors import ServiceError
from commonwatt_fpga import words
from commonwatt_fpga.driver import Driver
from commonwatt_fpga.registers import (
    MAX_BUYERS,
    MAX_LOTS,
    QUEUE_WORDS,
    SMALL_RUNS,
    Device,
    most_cycles,
)
from scripts.cases import auction_rounds
from scripts.cases.auction import awkward_job, batch, splitting_job, tireless_job

WORD = np.array([0])


@pytest.fixture
def driver(bus):
    return Driver(bus)


def cycles_for(bus, jobs):
    driver, before = Driver(bus), bus.cycles
    assert driver.solve(jobs) == kernel.solve(jobs)
    return bus.cycles - before


def test_the_device_describes_itself(driver):
    assert (driver.cores, driver.max_buyers, driver.max_lots) == (2, 128, 4000)


@pytest.mark.parametrize(
    ("make", "seed"),
    [*((awkward_job, n) for n in range(100, 165)), *((splitting_job, n) for n in range(15))],
)
def test_the_rtl_agrees_with_both_kernels_within_its_cycle_bound(bus, driver, make, seed):
    job, before = make(seed), bus.cycles
    expected = auction_rounds.solve(job)
    assert driver.solve(job) == expected == kernel.solve(job)
    bound = most_cycles(job.buyers[0], job.lots[0], expected.rounds_used[0])
    assert bus.cycles - before <= bound * (1 + driver.outgrown)


def test_the_papers_size_needs_at_most_250_000_cycles():
    assert most_cycles(buyers=100, lots=50, rounds=80) <= 250_000


def test_a_run_takes_no_longer_for_having_many_lots(bus):
    def job(lots):
        return Jobs.single(Rules(), np.array([9000]), np.array([lots + 1]), np.full(lots, 10))

    assert cycles_for(bus, job(MAX_LOTS)) == cycles_for(bus, job(1))


@pytest.mark.parametrize(
    ("runs", "outgrown"), [(SMALL_RUNS, 0), (SMALL_RUNS + 1, 1), (MAX_LOTS, 1)]
)
def test_a_book_of_too_many_runs_goes_to_the_large_core(driver, runs, outgrown):
    job = tireless_job(MAX_BUYERS, runs, 20)
    assert driver.solve(job) == kernel.solve(job)
    assert driver.outgrown == outgrown


def test_a_book_can_outgrow_a_small_core_on_the_way(driver):
    jobs = [splitting_job(seed) for seed in range(2, 20, 3)]
    assert all(len(np.unique(job.lot_limit)) <= SMALL_RUNS for job in jobs)
    assert all(driver.solve(job) == kernel.solve(job) for job in jobs)
    assert driver.outgrown > 0


def test_cores_work_side_by_side(bus):
    job = tireless_job(100, 50, 80)
    assert cycles_for(bus, batch([job] * 2, Rules())) < 1.2 * cycles_for(bus, job)


def test_a_batch_keeps_its_order_whichever_core_finishes_first(driver):
    jobs = batch(
        [*map(awkward_job, range(24)), *map(splitting_job, range(6))], Rules(12, "sigmoid")
    )
    assert driver.solve(jobs) == kernel.solve(jobs)
    assert driver.outgrown > 1


def test_neighbouring_jobs_with_one_limit_share_no_run(driver):
    books = [np.full(lots, 7) for lots in (0, 3, 0, 0, 2, 1, 0)]
    jobs = batch([Jobs.single(Rules(), np.array([9]), np.array([2]), b) for b in books], Rules())
    assert driver.solve(jobs) == kernel.solve(jobs)
    assert driver.solve(jobs.part(0, 0)) == kernel.solve(jobs.part(0, 0))


def test_a_need_too_wide_for_the_core_still_counts_as_more_than_the_book(driver):
    job = replace(tireless_job(1, MAX_LOTS, 20), need_lots=np.array([2**12]))
    assert driver.solve(job) == kernel.solve(job)


def test_results_wait_for_a_late_host_and_none_is_lost(bus):
    class LateBus:
        name, write, pause = bus.name, bus.write, bus.pause

        def read(self, address, words=1):
            for _ in range(8):
                bus.pause()
            return bus.read(address, words)

    jobs = batch([tireless_job(100, 2500, 3), *[tireless_job(128, 200, 3)] * 6], Rules(3))
    assert Driver(LateBus()).solve(jobs) == kernel.solve(jobs)


def test_a_full_queue_refuses_commands_and_an_empty_one_gives_no_result(bus):
    bus.write(Device.RESET, WORD)
    with pytest.raises(ServiceError, match="refused a read"):
        bus.read(Device.RESULTS)
    commands = words.job_commands(batch([tireless_job(100, 50, 80)] * 6, Rules()))
    bus.write(Device.COMMANDS, commands[:QUEUE_WORDS])
    with pytest.raises(ServiceError, match="refused a write"):
        bus.write(Device.COMMANDS, commands[QUEUE_WORDS:])
    assert bus.read(Device.QUEUED) == QUEUE_WORDS


def test_a_driver_starts_clean_wherever_another_was_killed(bus, driver):
    abandoned = words.job_commands(batch([tireless_job(9, 12, 2)] * 3, Rules(2)))
    job = tireless_job(3, 4, 5)
    for moment in range(len(abandoned) + 150):
        bus.write(Device.COMMANDS, abandoned[:moment])
        for _ in range(moment - len(abandoned)):
            bus.read(Device.WAITING)
        assert driver.solve(job) == kernel.solve(job)


def test_a_driver_starts_clean_after_commands_that_make_no_sense(bus, driver):
    rng, job = np.random.default_rng(0), tireless_job(3, 4, 5)
    for _ in range(20):
        bus.write(Device.COMMANDS, rng.integers(2**32, size=500))
        bus.pause()
        assert driver.solve(job) == kernel.solve(job)


@pytest.mark.parametrize("address", [0x20, 0xFFC, 0x3000, 0x81000, 0x82000, 0xFFFFC])
def test_an_unmapped_address_is_refused_and_the_bus_goes_on(bus, address):
    with pytest.raises(ServiceError, match="refused a read"):
        bus.read(address)
    with pytest.raises(ServiceError, match="refused a write"):
        bus.write(address, WORD)
    assert bus.read(Device.CORES) == 2
