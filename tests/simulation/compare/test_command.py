"""`commonwatt compare`"""

import json
import socket
import subprocess
import sys

import numpy as np
import pytest

from commonwatt.simulation.compare import study as comparing
from commonwatt.simulation.compare import workers as compare_workers
from tests.devices.battery.communities import generator, private, shared, sunny_wh, write

DEVICES = private("ana") + shared(owners='owners = ["ben", "cal"]\n')
ROOMS = (
    '[thermal]\nweather = "weather.csv"\n'
    '[[thermostats]]\nmember = "ben"\nmode = "cool"\npower_kw = 2\nsetpoint_c = 23\n'
)


@pytest.fixture
def compared(cli, tmp_path):
    def run(tables, *arguments, net_wh=None):
        path = write(tmp_path, tables, sunny_wh(days=3) if net_wh is None else net_wh)
        done = cli("compare", path, "--out", tmp_path / "out", *arguments)
        assert done.status == 0, done.err
        return json.loads((tmp_path / "out/compare.json").read_text()), done.out

    return run


def bills(cases):
    return {name: case["bill_nano"] for name, case in cases.items()}


def test_every_case_lies_between_the_grid_alone_and_the_optimum(compared, tmp_path):
    found, out = compared(DEVICES + generator())
    cases = found["cases"]
    assert list(cases) == ["grid_only", "pool", "auction", "equilibrium", "dispatch", "optimum"]
    assert "members" not in cases["optimum"]
    for name, case in list(cases.items())[:-1]:
        assert list(case["members"]) == ["ana", "ben", "cal", "dee"]
        assert sum(case["members"].values()) == case["bill_nano"]
        assert case["running_cost_nano"] > 0
        assert name == "grid_only" or 0 < case["share_of_best_saving"] < 1
        assert name in out
    assert "All markets" not in out
    assert "Who gains and who loses" in (tmp_path / "out/compare.html").read_text()


def test_a_market_costs_what_its_run_costs(compared, cli, tmp_path):
    case = compared(DEVICES, "--market", "auction")[0]["cases"]["auction"]
    cli("run", tmp_path / "community.toml", "--out", tmp_path / "run", "--chain", "none")
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    shares = summary["batteries"][1]["owners"]
    for member, bill_nano in case["members"].items():
        assert bill_nano == summary["members"][member]["bill_nano"] + shares.get(member, 0)


def test_figures_of_a_community_small_enough_to_work_out(compared):
    net_wh = np.array([[-3000, 0] * 12, [1000, 2000] * 12])
    found, out = compared("", "--market", "pool", net_wh=net_wh)
    alone, pool = found["cases"]["grid_only"], found["cases"]["pool"]
    assert alone["members"] == {"ana": -36_000 * 50_000, "ben": 36_000 * 162_000}
    assert alone["bill_nano"] - pool["bill_nano"] == 12_000 * 112_000
    assert (alone["self_sufficiency"], pool["self_sufficiency"]) == (0, 0.333333)
    assert (pool["peak_import_w"], pool["peak_export_w"], pool["swing_w"]) == (2000, 2000, 92_000)
    assert pool["share_of_best_saving"] == 1
    assert "every market saves the same" in out


def test_it_says_first_when_all_markets_are_equal(compared, tmp_path):
    markets = ("--market", "pool", "--market", "auction")
    assert compared("", *markets)[1].startswith("All markets save this community the same")
    page = (tmp_path / "out/compare.html").read_text()
    assert page.index("The markets are equal") < page.index("What each market saves")


def test_with_nothing_to_save_there_is_no_share(compared):
    found, _ = compared("", net_wh=np.zeros((1, 24), int))
    assert {case["share_of_best_saving"] for case in found["cases"].values()} == {None}


def test_under_the_grid_alone_devices_serve_their_owners_only(compared):
    rule = "[settlement]\ntie_line = 0.02\nexponent = 2\n"
    bare = compared("", "--market", "pool")[0]["cases"]["grid_only"]["members"]
    tables = DEVICES + private("dee") + rule
    found, out = compared(tables, "--market", "pool")
    alone = found["cases"]["grid_only"]["members"]
    assert alone.pop("ana") < bare.pop("ana") - 10**9
    assert alone == bare
    assert "tie-line charge" in out


def test_thermostats_are_in_every_case_and_in_the_optimum(compared, tmp_path):
    hours = (
        f"2024-06-{1 + at // 24:02}T{at % 24:02}:00Z,{28 + 4 * (8 < at % 24 < 20)}"
        for at in range(72)
    )
    (tmp_path / "weather.csv").write_text("time,temperature_c\n" + "\n".join(hours))
    arguments = ("--market", "pool", "--forecast", "perfect", "--to", "2024-06-01")
    bare, cooled = (bills(compared(tables, *arguments)[0]["cases"]) for tables in ("", ROOMS))
    assert all(cooled[name] > bare[name] + 10**8 for name in bare)
    assert cooled["optimum"] <= cooled["pool"] < 1.02 * cooled["optimum"] < cooled["grid_only"]


def test_a_slow_market_is_left_out_unless_asked_for(compared, monkeypatch):
    monkeypatch.setattr(comparing, "_MOST_SEARCHED_MEMBER_SLOTS", 100)
    monkeypatch.setattr(comparing, "_MOST_DISPATCHED_SLOTS", 50)
    found, out = compared("")
    assert list(found["left_out"]) == ["equilibrium", "dispatch"]
    assert "--market equilibrium" in out
    found, _ = compared("", "--market", "equilibrium")
    assert (list(found["cases"]), found["left_out"]) == (
        ["grid_only", "equilibrium", "optimum"],
        {},
    )


def test_a_fallback_is_noted_with_its_case(compared):
    found, _ = compared("[equilibrium]\nmax_rounds = 2\n", "--market", "equilibrium")
    assert any(note.startswith("equilibrium: 2024-06-02") for note in found["notes"])


def test_sweep_over_battery_size_and_seeds(compared):
    sweeps = ("--sweep", "batteries.capacity_kwh=0,6,12", "--sweep", "batteries.power_kw=0,3,6")
    found, out = compared(shared(), "--market", "pool", "--seed", 4, "--seed", 7, *sweeps)
    steps = [
        (trial["settings"].get("batteries.capacity_kwh"), trial["seed"]) for trial in found["sweep"]
    ]
    assert steps == [(None, 7), ("0", 4), ("0", 7), ("6", 4), ("6", 7), ("12", 4), ("12", 7)]
    none, same, double = (bills(trial["cases"]) for trial in found["sweep"][1::2])
    assert same == bills(found["cases"])
    assert none["optimum"] > same["optimum"] > double["optimum"]
    assert "as in the file" in out


def test_sweep_over_a_price(compared):
    found, _ = compared("", "--market", "pool", "--sweep", "tariff.export=0.162")
    cases = bills(found["sweep"][0]["cases"])
    assert cases["grid_only"] == 162_000 * sunny_wh(days=3).sum() == cases["pool"]


@pytest.mark.parametrize(
    ("sweeps", "told"),
    [
        (["batteries.capacity_kwh"], "write a key and its values"),
        (["batteries.capacity=1,2"], "no such key"),
        (["batteries.capacity_kwh=1,big"], "capacity_kwh=big"),
        (["generators.power_kw=1"], "no table there"),
        (["tariff.import.x=1"], "no table there"),
        (["interval_minutes=30"], "same in every case"),
        (["tariff.fee=0,0.01", "tariff.export=0"], "as many values"),
        (["batteries.member=bob"], "no member is called 'bob'"),
    ],
)
def test_bad_sweeps_are_refused(cli, tmp_path, sweeps, told):
    arguments = [part for sweep in sweeps for part in ("--sweep", sweep)]
    path = write(tmp_path, private())
    done = cli("compare", path, "--out", tmp_path / "out", "--market", "pool", *arguments)
    assert done.status == 2
    assert told in done.err
    assert not (tmp_path / "out").exists()


def test_local_processes_give_the_same_result(compared, monkeypatch):
    here, _ = compared(DEVICES, "--market", "pool")
    monkeypatch.setattr(comparing, "_FEW_MEMBER_SLOTS", 0)
    assert compared(DEVICES, "--market", "pool")[0] == here


def test_a_dask_cluster_gives_the_same_result_and_the_same_errors(compared, cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    here, _ = compared(DEVICES, "--market", "auction")
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **on_loopback) as cluster:
        remote = ("--market", "auction", "--scheduler", cluster.scheduler_address)
        assert compared(DEVICES, *remote)[0] == here
        assert cluster.scheduler.n_tasks >= 3
        done = cli("compare", write(tmp_path, private("bob")), "--out", tmp_path / "bad", *remote)
    assert done.status == 2
    assert "no member is called 'bob'" in done.err


def test_a_scheduler_that_does_not_answer(cli, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(compare_workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        done = cli("compare", write(tmp_path), "--out", tmp_path / "out", "--scheduler", address)
    assert done.status == 2
    assert "no Dask scheduler answers" in done.err
    assert not (tmp_path / "out").exists()


def test_a_malformed_address_gives_one_message_even_at_exit(tmp_path):
    pytest.importorskip("distributed")
    arguments = ("compare", write(tmp_path), "--out", tmp_path / "out", "--scheduler", "no port")
    done = subprocess.run(
        (sys.executable, "-m", "commonwatt", *arguments), capture_output=True, text=True
    )
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("error: --scheduler no port:")
