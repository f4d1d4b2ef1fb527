"""The exported Verilog under Verilator, through the driver and the top's AXI pins."""

from dataclasses import replace

import numpy as np
import pytest

from commonwatt.markets.auction import kernel, reference
from commonwatt.markets.auction.rules import Rules
from commonwatt.model.errors import ServiceError
from commonwatt_fpga.driver import Driver
from commonwatt_fpga.registers import MAX_BUYERS, MAX_LOTS, Core, Device, most_cycles, window
from scripts.cases.auction import awkward_job, batch, slowest_job

WORD = np.array([0])


@pytest.fixture
def driver(bus):
    return Driver(bus)


def test_the_device_describes_itself(driver):
    assert (driver.cores, driver.max_buyers, driver.max_lots) == (2, 128, 2048)


@pytest.mark.parametrize("seed", range(100, 180))
def test_the_rtl_agrees_with_both_kernels_within_its_cycle_bound(driver, seed):
    job = awkward_job(seed)
    expected = reference.solve(job)
    assert driver.solve(job) == expected == kernel.solve(job)
    assert driver.cycles(0) <= most_cycles(job.buyers[0], job.lots[0], expected.rounds_used[0])


@pytest.mark.parametrize(("buyers", "lots"), [(100, 50), (MAX_BUYERS, MAX_LOTS)])
def test_the_slowest_job_comes_close_to_the_bound(driver, buyers, lots):
    job = slowest_job(buyers, lots, 80)
    assert driver.solve(job) == kernel.solve(job)
    assert 0.97 < driver.cycles(0) / most_cycles(buyers, lots, 80) <= 1


def test_the_papers_size_needs_at_most_250_000_cycles():
    assert most_cycles(buyers=100, lots=50, rounds=80) <= 250_000


def test_cores_work_side_by_side(bus, driver):
    jobs, before = batch([slowest_job(100, 50, 80)] * 2, Rules()), bus.cycles
    assert driver.solve(jobs) == kernel.solve(jobs)
    assert bus.cycles - before < 1.2 * driver.cycles(0)


def test_a_batch_keeps_its_order_whichever_core_finishes_first(driver):
    jobs = batch([awkward_job(seed) for seed in range(24)], Rules(12, "sigmoid"))
    assert driver.solve(jobs) == kernel.solve(jobs)


def test_a_need_too_wide_for_the_core_still_counts_as_more_than_the_book(driver):
    job = replace(slowest_job(1, MAX_LOTS, 20), need_lots=np.array([2**12]))
    assert driver.solve(job) == kernel.solve(job)


def test_a_busy_core_refuses_changes_and_a_new_driver_waits_for_it(bus, driver):
    driver.solve(slowest_job(20, 20, 80))
    bus.write(window(0) + Core.START, np.array([80 | 20 << 8 | 20 << 16]))
    assert bus.read(Device.BUSY) == 1
    assert bus.read(window(0) + Core.STATUS) >> 9 == 1
    for register in (Core.START, Core.BUYER_ORDERS, Core.LOT_ORDERS):
        with pytest.raises(ServiceError, match="refused a write"):
            bus.write(window(0) + register, WORD)
    with pytest.raises(ServiceError, match="refused a read"):
        bus.read(window(0) + Core.BIDS)
    assert Driver(bus).solve(awkward_job(1)) == kernel.solve(awkward_job(1))


@pytest.mark.parametrize(
    "address", [0x18, window(0) + 0xC, window(1) + Core.BIDS + 4 * MAX_BUYERS, window(2), 0xFFFFC]
)
def test_an_unmapped_address_is_refused_and_the_bus_goes_on(bus, address):
    with pytest.raises(ServiceError, match="refused a read"):
        bus.read(address)
    with pytest.raises(ServiceError, match="refused a write"):
        bus.write(address, WORD)
    assert bus.read(Device.CORES) == 2


def test_a_start_with_counts_beyond_the_memories_cannot_hang_a_core(bus, driver):
    bus.write(window(1) + Core.START, np.array([0xFFFFFF02]))
    assert driver.solve(awkward_job(2)) == kernel.solve(awkward_job(2))
