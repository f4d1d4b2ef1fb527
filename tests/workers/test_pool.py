import threading
from dataclasses import fields, replace

import numpy as np
import pytest

from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.jobs import Outcomes
from commonwatt.markets.auction.rules import Rules
from commonwatt.model.errors import ServiceError
from commonwatt.workers.backends import Backend, cpu_backend
from commonwatt.workers.pool import WorkerPool
from commonwatt.workers.protocol import SECRET_VARIABLE, Capacity
from scripts.cases.auction import awkward_job, batch, tireless_job

JOBS = batch([awkward_job(seed) for seed in range(40)], Rules())
SMALL_CORE = Backend(Capacity(128, 300, sequential=False, is_core=True), kernel.solve)


def solving_with(solve):
    return replace(cpu_backend(), solve=solve)


def solve_on(workers, jobs=JOBS, timeout_seconds=10, replay_share=1):
    """Two periods, whose outcomes must be the local kernel's."""
    addresses = [str(worker.address) for worker in workers]
    with WorkerPool(addresses, timeout_seconds, replay_share) as pool:
        for _ in range(2):
            assert pool.solve(jobs) == kernel.solve(jobs)
    assert sum(pool.usage.by_worker.values()) + pool.usage.local == 2 * len(jobs)
    return pool.usage


def test_without_workers_all_is_local():
    assert solve_on([]).local == 80


def test_every_worker_gets_a_share(start_worker, caplog):
    usage = solve_on([start_worker() for _ in range(8)])
    assert (usage.local, usage.dropped, caplog.text) == (0, [], "")
    assert min(usage.by_worker.values()) > 0


@pytest.mark.parametrize("column", [field.name for field in fields(Outcomes)])
def test_one_wrong_bit_drops_a_worker(start_worker, caplog, column):
    def nearly_right(jobs):
        outcomes = kernel.solve(jobs)
        getattr(outcomes, column)[-1] ^= 1
        return outcomes

    wrong, honest = start_worker(solving_with(nearly_right)), start_worker()
    usage = solve_on([wrong, honest])
    assert usage.dropped == [str(wrong.address)]
    assert usage.by_worker == {str(wrong.address): 0, str(honest.address): 80}
    assert caplog.text.count(f"dropped worker {wrong.address} (it answered wrongly)") == 1


def test_a_valid_outcome_of_another_auction_is_caught(start_worker):
    hasty = solving_with(lambda jobs: kernel.solve(replace(jobs, rules=Rules(79))))
    assert solve_on([start_worker(hasty)]).local == 80


def test_an_answer_of_the_wrong_length_drops_a_worker(start_worker, caplog):
    assert solve_on([start_worker(solving_with(lambda jobs: Outcomes.join([])))]).local == 80
    assert "shorter than its counts say" in caplog.text


def test_a_hanging_worker_is_dropped(start_worker, caplog):
    released = threading.Event()
    hanging = solving_with(lambda jobs: released.wait() and kernel.solve(jobs))
    usage = solve_on([start_worker(hanging)], timeout_seconds=0.3)
    released.set()
    assert usage.local == 80
    assert "no answer within 0.3 s" in caplog.text


def test_a_worker_that_dies_between_periods_is_dropped(start_worker, caplog):
    worker = start_worker()
    pool = WorkerPool([str(worker.address)])
    pool.solve(JOBS)
    worker.shutdown()
    worker.server_close()
    assert pool.solve(JOBS) == kernel.solve(JOBS)
    assert (pool.usage.local, pool.usage.dropped) == (40, [str(worker.address)])
    assert "Connection refused" in caplog.text


def test_a_workers_error_is_shown_without_control_characters(start_worker, caplog):
    def broken(jobs):
        raise ServiceError("core 3\a hangs")

    assert solve_on([start_worker(solving_with(broken))]).local == 80
    assert "(core 3 hangs)" in caplog.text


def test_jobs_beyond_the_core_run_on_a_cpu_and_are_counted(start_worker, caplog):
    too_large = 2 * int(np.sum(JOBS.lots > 300))
    alone = solve_on([start_worker(SMALL_CORE)])
    assert 0 < too_large == alone.beyond_core == alone.local < 80
    assert f"{too_large} of 80 auctions ran on a CPU" in caplog.text

    helped = solve_on([start_worker(SMALL_CORE), start_worker()])
    assert (helped.beyond_core, helped.local, helped.dropped) == (too_large, 0, [])


def test_sequential_bidding_is_beyond_the_core(start_worker):
    jobs = batch([tireless_job(5, 9, 1)] * 3, Rules(sequential=True))
    usage = solve_on([start_worker(SMALL_CORE)], jobs)
    assert (usage.beyond_core, usage.local, usage.dropped) == (6, 6, [])


def test_the_secret_comes_from_the_environment(start_worker, monkeypatch, caplog):
    worker = start_worker(secret=b"sesame")
    assert solve_on([worker]).local == 80
    assert f"set {SECRET_VARIABLE} alike on both sides" in caplog.text
    monkeypatch.setenv(SECRET_VARIABLE, "sesame")
    assert solve_on([worker]).local == 0


def test_large_outcomes_of_little_work_are_split_to_fit_a_message(start_worker):
    jobs = batch([tireless_job(1, 2**18, 1)] * 5, Rules(1))
    assert solve_on([start_worker()], jobs).local == 0


def test_honest_workers_pass_when_a_sample_is_replayed(start_worker, caplog):
    usage = solve_on([start_worker(), start_worker()], replay_share=0.2)
    assert (usage.local, usage.dropped, caplog.text) == (0, [], "")


def test_what_a_caught_worker_got_past_the_sample_is_done_again(start_worker, caplog):
    jobs, asked = batch([tireless_job(100, 2000, 80)] * 60, Rules()), []

    def subtly_wrong_and_then_plainly(jobs):
        asked.append(jobs)
        outcomes = kernel.solve(replace(jobs, rules=Rules(80, "late")))
        outcomes.rounds_used[:] *= len(asked) == 1
        return outcomes

    worker = start_worker(solving_with(subtly_wrong_and_then_plainly))
    usage = solve_on([worker], jobs, replay_share=1e-12)
    assert (len(asked), usage.local, usage.dropped) == (2, 120, [str(worker.address)])
    assert "breaks the orders" in caplog.text
    assert "the audit shows whether their trades are right" in caplog.text


@pytest.mark.parametrize(
    ("first_answer", "replay_share", "returns"),
    [("wrong", 1, True), ("wrong", 0.5, False), ("none", 0.5, True)],
)
def test_a_dropped_worker_returns_unless_it_could_get_wrong_answers_past_a_sample(
    start_worker, first_answer, replay_share, returns
):
    asked = []

    def failing_once(jobs):
        asked.append(jobs)
        outcomes = kernel.solve(jobs)
        if len(asked) == 1 and first_answer == "none":
            raise ServiceError("not now")
        outcomes.rounds_used[:] *= len(asked) > 1
        return outcomes

    worker = start_worker(solving_with(failing_once))
    known = WorkerPool([str(worker.address)], replay_share=replay_share)
    for _ in range(2):
        pool = known.afresh()
        assert pool.solve(JOBS) == kernel.solve(JOBS)
    assert pool.usage.local == (0 if returns else len(JOBS))
