"""The village on eight worker processes, as a user would start them."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pytest

from commonwatt.examples import village
from commonwatt.workers.pool import WorkerPool

DAYS = ("--from", "2016-06-20", "--to", "2016-06-23")


@pytest.fixture
def workers(bus):
    """Processes by address. The first is `rtl`."""
    command = [sys.executable, "-m", "commonwatt", "worker", "--listen", "127.0.0.1:0", "--backend"]
    with ExitStack() as stack:
        processes = []
        for backend in ["rtl", *["cpu"] * 7]:
            process = subprocess.Popen([*command, backend], stdout=subprocess.PIPE, text=True)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        yield {process.stdout.readline().split()[-1]: process for process in processes}


def test_eight_workers_one_rtl_and_one_killed_change_no_bill(workers, cli, tmp_path, monkeypatch):
    village.write(tmp_path)
    community, alone, spread = (tmp_path / name for name in ("community.toml", "alone", "spread"))
    assert cli("run", community, "--out", alone, "--chain", "none", *DAYS).status == 0

    rtl, victim, *_ = workers
    solve, periods = WorkerPool.solve, []

    def solve_and_kill_half_way(pool, jobs):
        periods.append(jobs)
        if len(periods) == 3:
            workers[victim].kill()
        return solve(pool, jobs)

    monkeypatch.setattr(WorkerPool, "solve", solve_and_kill_half_way)
    flags = [f"--worker={address}" for address in workers]
    finished = cli("run", community, "--out", spread, *DAYS, *flags)

    assert finished.status == 0
    assert f"warning: dropped worker {victim}" in finished.err
    for name in ("bills.csv", "trades.csv"):
        assert (spread / name).read_bytes() == (alone / name).read_bytes()
    assert len((spread / "trades.csv").read_text().splitlines()) > 100
    assert cli("audit", spread).status == 0

    figures = json.loads((spread / "summary.json").read_text())["auction"]
    usage = figures["workers"]
    assert (usage["dropped"], usage["local"], usage["beyond_core"]) == ([victim], 0, 0)
    assert sum(usage["by_worker"].values()) == figures["auctions"]
    assert usage["by_worker"][rtl] > 0
    assert usage["by_worker"][victim] > 0
