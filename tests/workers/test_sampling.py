"""`--replay-share` in a run, with a worker whose prices are wrong but within the orders."""

from dataclasses import replace

import pytest

from commonwatt.examples import village
from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.rules import Rules
from commonwatt.workers.backends import cpu_backend

DAYS = ("--from", "2016-06-20", "--to", "2016-06-21")


def test_the_audit_finds_what_the_sample_missed(start_worker, cli, tmp_path):
    def on_another_curve(jobs):
        return kernel.solve(replace(jobs, rules=Rules(curve="linear")))

    village.write(tmp_path)
    worker = start_worker(replace(cpu_backend(), solve=on_another_curve))
    run = ("run", tmp_path / "community.toml", *DAYS, "--worker", worker.address)

    replayed = cli(*run, "--out", tmp_path / "replayed")
    assert replayed.status == 0
    assert "it answered wrongly" in replayed.err

    sampled = cli(*run, "--out", tmp_path / "sampled", "--replay-share", "1e-12")
    assert "dropped worker" not in sampled.err
    audit = cli("audit", tmp_path / "sampled")
    assert (sampled.status, audit.status) == (1, 1)
    assert "auction" in audit.out


@pytest.mark.parametrize("command", [("run", "--out", "run"), ("operator",)])
@pytest.mark.parametrize("share", ["0", "5", "5%", "-0.1", "nan"])
def test_what_is_no_share_is_refused(cli, command, share):
    finished = cli(*command, "community.toml", f"--replay-share={share}")
    assert finished.status == 2
    assert "is no share" in finished.err
