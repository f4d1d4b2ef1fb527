"""What only a process of its own shows."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.simulation.communities import sunny_days, write_community
from tests.tools import require

COMMONWATT = [sys.executable, "-m", "commonwatt"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_stops_its_node_and_leaves_nothing(tmp_path, stop):
    require("anvil")
    community = write_community(tmp_path / "c", sunny_days(24 * 400))
    line = [
        *COMMONWATT,
        "run",
        community,
        "--out",
        tmp_path / "out",
        "--market",
        "pool",
        "--chain",
        "anvil",
    ]
    run = psutil.Popen(line, stderr=subprocess.PIPE, text=True)
    while not any(path.stat().st_size for path in tmp_path.glob(".*/*/ledger.jsonl")):
        assert run.poll() is None
        time.sleep(0.05)
    nodes = run.children(recursive=True)
    run.send_signal(stop)
    _, said = run.communicate()

    assert run.returncode == 128 + stop
    assert "Traceback" not in said
    assert nodes
    _, alive = psutil.wait_procs(nodes, timeout=5)
    assert [node for node in alive if node.status() != psutil.STATUS_ZOMBIE] == []
    assert [path.name for path in tmp_path.iterdir()] == ["c"]


def test_names_print_on_a_terminal_that_lacks_their_letters(tmp_path):
    community = write_community(tmp_path, members=("jörg", "ben", "cal", "dee"))
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    shown = subprocess.run(
        [*COMMONWATT, "meters", community], env=environment, capture_output=True, check=True
    )
    assert rb"j\xf6rg" in shown.stdout


def test_help_imports_nothing_heavy():
    code = "import sys, commonwatt.cli.app as app; app.build_app(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "pandas", "pydantic", "numba", "web3", "jinja2"} & set(
        loaded.stdout.split()
    )


def test_auditing_a_file_imports_no_client_of_a_chain():
    code = "import sys, commonwatt.reports.cross_check; sys.exit('web3' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_deeply_nested_json_is_refused_by_every_reader(tmp_path):
    (tmp_path / "deep.json").write_text("[" * 60_000)
    code = """
import web3, pathlib, commonwatt
from commonwatt.grid.net_file import parse_net
from commonwatt.inputs.grid_file import read_grid_file
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.keystore import load_key
read_net = lambda path: parse_net(read_grid_file(path))
for read in (read_net, load_key, DeploymentFile.read, commonwatt.audit_run):
    try:
        read(pathlib.Path("deep.json"))
    except commonwatt.CommonwattError:
        print("refused")
"""
    said = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert said.stdout.split() == [b"refused"] * 4
