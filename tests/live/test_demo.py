"""`demo --live`, as a user runs it."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil

from tests.tools import require


@contextmanager
def demo(out):
    """Yields the command once its market runs, and all the processes that it has started."""
    require("anvil")
    command = [sys.executable, "-m", "commonwatt", "demo", "--live", "--out", out]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        children = []
        try:
            assert any(line.startswith("Started") for line in run.stdout), run.stderr.read()
            children = psutil.Process(run.pid).children(recursive=True)
            yield run, children
        finally:
            run.terminate()
            run.communicate()
            for child in children:
                with suppress(psutil.NoSuchProcess):
                    child.kill()


def assert_all_ended(children):
    _, alive = psutil.wait_procs(children, timeout=2)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []


def test_the_demo_trades_settles_and_audits_a_day(tmp_path, cli):
    with demo(tmp_path / "out") as (run, children):
        commands = [child.cmdline() for child in children]
        said, complaints = run.communicate()
        assert (run.returncode, complaints) == (0, "")
        assert_all_ended(children)

    assert sum("agent" in command for command in commands) >= 6
    for words in ("the auction made", "battery at", "has settled the day", "The audit is clean"):
        assert words in said
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["totals"]["shared_wh"] > 0
    assert all(member["missing_slots"] == 0 for member in summary["members"].values())
    assert cli("audit", tmp_path / "out").status == 0
    assert not list((tmp_path / "out").glob("**/key.json"))


def test_ctrl_c_stops_all_that_the_demo_started(tmp_path):
    with demo(tmp_path / "out") as (run, children):
        run.send_signal(signal.SIGINT)
        _, complaints = run.communicate()
        assert (run.returncode, "Traceback" in complaints) == (130, False)
        assert_all_ended(children)

    assert len(children) >= 10
    assert list(tmp_path.iterdir()) == []


def test_without_a_node_the_demo_says_how_to_get_one(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    finished = cli("demo", "--live", "--out", tmp_path / "out")
    assert finished.status == 2
    assert "npm install" in finished.err
