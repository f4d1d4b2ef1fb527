import csv
import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import commonwatt
from commonwatt.inputs.load import load_community
from commonwatt.ledger.chain.dev_nodes import free_port, start_node
from commonwatt.model.errors import ServiceError
from commonwatt.model.rule import settle
from commonwatt.simulation.chain.replay import Replay
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from tests.simulation.communities import sunny_days, write_community
from tests.tools import require

TABLES = ("bills.csv", "trades.csv")


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def run(community, out, **options):
    return commonwatt.run_market(community, out, **{"chain": "none"} | options)


def orders_by_period(community, **options):
    scenario = make_scenario(load_community(community), Options(**options))
    return [
        np.stack((outcome.clearing.orders.wh, outcome.clearing.orders.limit_micro))
        for outcome in iter(Simulation(scenario))
    ]


@pytest.mark.parametrize("chain", ["tester", "anvil", "ganache"])
def test_every_chain_gives_the_same_bills_and_a_clean_audit(cli, tmp_path, chain):
    if chain != "tester":
        require(chain)
    community = write_community(tmp_path, sunny_days(60), blank={(1, 30), (2, 31)})
    unsettled = cli("run", community, "--out", tmp_path / "none", "--chain", "none")
    settled = cli("run", community, "--out", tmp_path / chain, "--chain", chain)
    assert (unsettled.status, settled.status) == (0, 0)
    assert "Nothing was settled" in unsettled.out
    assert "Running the market" in settled.err

    ours, theirs = contents(tmp_path / chain), contents(tmp_path / "none")
    assert ours.keys() - theirs.keys() == {"ledger.jsonl"}
    assert all(ours[table] == theirs[table] for table in TABLES)
    assert rows(tmp_path / chain / "trades.csv")
    summary = json.loads(ours["summary.json"])
    assert summary["members"] == json.loads(theirs["summary.json"])["members"]
    assert [member["missing_slots"] for member in summary["members"].values()] == [0, 1, 1, 0]
    assert summary["chain"]["kind"] == chain
    assert (
        min(summary["chain"][key] for key in ("setup_gas", "gas_used", "max_transaction_gas")) > 0
    )
    assert cli("audit", tmp_path / chain).status == 0


def test_a_run_on_a_nodes_url_can_be_audited_from_the_node_alone(cli, tmp_path):
    require("anvil")
    with start_node("anvil") as url:
        for out in ("first", "second"):
            summary = run(write_community(tmp_path), tmp_path / out, chain=url)
        address = summary["chain"]["address"]
        audited = cli("audit", "--rpc", url, "--address", address, "--json")
        nowhere = cli("audit", "--rpc", url, "--address", "0x" + "12" * 20)
    assert audited.status == 0
    assert json.loads(audited.out)["checked"] == commonwatt.audit_run(tmp_path / out)["checked"]
    assert json.loads(audited.out)["notes"] == []
    assert nowhere.status == 2
    assert "no Community contract" in nowhere.err


def test_a_run_fails_if_the_chains_bills_are_not_its_own(tmp_path, monkeypatch):
    def a_nano_more(*inputs):
        bills = settle(*inputs)
        return replace(bills, charge_nano=bills.charge_nano + 1)

    monkeypatch.setattr("commonwatt.simulation.pipeline.settle", a_nano_more)
    with pytest.raises(ServiceError, match="period 0: the chain's bills are not the simulation's"):
        run(write_community(tmp_path, sunny_days(24)), tmp_path / "out", chain="auto")


def test_the_summary_adds_up(tmp_path):
    net_wh = sunny_days(72)
    summary = run(write_community(tmp_path, net_wh), tmp_path / "out")
    imports, exports = np.maximum(net_wh, 0), np.maximum(-net_wh, 0)
    shared_wh = np.minimum(imports.sum(axis=0), exports.sum(axis=0)).sum()
    totals = summary["totals"]
    assert (totals["import_wh"], totals["export_wh"]) == (imports.sum(), exports.sum())
    assert totals["shared_wh"] == shared_wh
    assert totals["grid_only_nano"] == imports.sum() * 162_000 - exports.sum() * 50_000
    rounding = totals["grid_only_nano"] - totals["bill_nano"] - shared_wh * 102_000
    assert 0 <= rounding < net_wh.size
    days = rows(tmp_path / "out/bills.csv")
    for name, member in summary["members"].items():
        assert member["bill_nano"] == sum(
            int(day["bill_nano"]) for day in days if day["member"] == name
        )
        assert member["bill_nano"] < member["grid_only_nano"]


def test_the_same_seed_gives_the_same_bills_and_another_breaks_ties_otherwise(tmp_path):
    net_wh = np.tile([[-500], [400], [400], [400]], 96)
    community = write_community(tmp_path, net_wh)
    for out, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(community, tmp_path / out, seed=seed)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert rows(tmp_path / "a/trades.csv") != rows(tmp_path / "c/trades.csv")


@pytest.mark.parametrize("gate", ["day-ahead", "week-ahead"])
def test_later_data_never_changes_an_earlier_order(tmp_path, gate):
    period_slots = 24 if gate == "day-ahead" else 168
    settings = f'[auction]\ngate = "{gate}"\n[[members]]\nid = "ben"\nfunds = 4\n'
    net_wh = sunny_days(5 * period_slots)
    changed_wh = net_wh.copy()
    # From period 3's gate, an hour before it starts.
    changed_wh[:, 3 * period_slots - 1 :] = 40 * sunny_days(2 * period_slots + 1, seed=1)[::-1]
    paths = [
        write_community(tmp_path / name, wh, settings=settings)
        for name, wh in (("a", net_wh), ("b", changed_wh))
    ]
    before, after = (orders_by_period(path) for path in paths)
    assert [(a == b).all() for a, b in zip(before, after, strict=True)] == [True] * 4 + [False]
    assert before[3].any()
    before, after = (orders_by_period(path, forecast="perfect") for path in paths)
    assert (before[3] != after[3]).any()


@pytest.mark.parametrize(("start", "hours"), [("2025-03-29", 23), ("2025-10-25", 25)])
def test_days_on_which_the_clocks_change(tmp_path, start, hours):
    net_wh = sunny_days(48 + hours)
    community = write_community(tmp_path, net_wh, start)
    run(community, tmp_path / "all", chain="tester", market="pool")
    ana = [row for row in rows(tmp_path / "all/bills.csv") if row["member"] == "ana"]
    assert [(row["slots"], row["missing_slots"]) for row in ana] == [
        (str(n), "0") for n in (24, hours, 24)
    ]
    assert commonwatt.audit_run(tmp_path / "all")["clean"]

    day = date.fromisoformat(ana[1]["date"])
    one_day = run(community, tmp_path / "one", first_day=day, last_day=day)
    assert one_day["totals"]["import_wh"] == np.maximum(net_wh[:, 24 : 24 + hours], 0).sum()


def test_a_member_is_billed_only_for_its_own_days(tmp_path):
    settings = '[[members]]\nid = "ben"\njoined = 2025-06-03\nleft = 2025-06-03\n'
    net_wh = sunny_days(72)
    summary = run(
        write_community(tmp_path, net_wh, settings=settings), tmp_path / "out", chain="tester"
    )
    assert summary["members"]["ben"]["import_wh"] == net_wh[1, 24:48].sum()
    assert summary["members"]["ben"]["missing_slots"] == 0
    verdict = commonwatt.audit_run(tmp_path / "out")
    assert verdict["clean"]
    assert [note for note in verdict["notes"] if "were not checked" not in note] == []


def test_names_stay_text_in_the_tables_and_off_the_chain(tmp_path):
    names = ("=SUM(A1)", "@ben", 'cal, "the" <b>', "+déé")
    run(write_community(tmp_path, members=names), tmp_path / "out", chain="tester")
    written = {row["member"] for row in rows(tmp_path / "out/bills.csv")}
    assert written == {"'=SUM(A1)", "'@ben", 'cal, "the" <b>', "'+déé"}
    assert {row["seller"] for row in rows(tmp_path / "out/trades.csv")} == {"'=SUM(A1)", "'+déé"}
    _, records = (tmp_path / "out/ledger.jsonl").read_text(encoding="utf-8").split("\n", 1)
    assert not any(text in records for text in ("SUM", "@ben", "Marengo"))
    assert commonwatt.audit_run(tmp_path / "out")["clean"]


def test_a_failed_run_damages_nothing(cli, tmp_path, monkeypatch):
    community, out = write_community(tmp_path / "c"), tmp_path / "out"
    run(community, out)
    (out / "notes.txt").write_text("mine")
    before = contents(out)

    def fail(*_):
        raise ServiceError("the node went away")

    monkeypatch.setattr(Replay, "finish", fail)
    for target in (out, tmp_path / "new/deeper"):
        failed = cli("run", community, "--out", target, "--chain", "tester", "--market", "pool")
        assert (failed.status, failed.out) == (2, "")
        assert failed.err.endswith("error: the node went away\n")
    assert contents(out) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c", "out"]


def test_a_new_run_leaves_no_old_ledger_behind_and_keeps_other_files(cli, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    for name in ("ledger.jsonl", "notes.txt"):
        (out / name).write_text("old")
    run(write_community(tmp_path / "c"), out)
    assert set(contents(out)) == {"summary.json", *TABLES, "report.html", "notes.txt"}
    refused = cli("audit", out)
    assert refused.status == 2
    assert "--chain none" in refused.err


@pytest.mark.parametrize(
    ("options", "settings", "named"),
    [
        (["--chain", "hardhat"], "", "'hardhat' is no chain"),
        (["--chain", "ws://127.0.0.1"], "", "http://HOST:PORT"),
        (["--from", "2026-01-01"], "", "2025-06-02 to 2025-06-04"),
        (["--from", "2025-06-04", "--to", "2025-06-03"], "", "before --from"),
        (["--from", "3 June"], "", "YYYY-MM-DD"),
        ([], '[[members]]\nid = "anna"\n', "no member is called 'anna'"),
        ([], '[[members]]\nid = "ana"\n[[members]]\nid = "ana"\n', "two entries"),
        ([], '[[members]]\nid = "ana"\ncapacity_kw = 0.5\n', "capacity_kw"),
        ([], '[[members]]\nid = "ana"\nretail_import = 0.2\n', "grid_billed_by"),
        ([], '[settlement]\ngrid_billed_by = "retailer"\nexponent = 2\n', "exponent must be 1"),
        ([], '[[members]]\nid = "ana"\nfunds = 1e400\n', "funds"),
        ([], "[auction]\nlots = 51\n", "lots"),
    ],
)
def test_bad_input_gets_one_message(cli, tmp_path, options, settings, named):
    community = write_community(tmp_path, settings=settings)
    refused = cli("run", community, "--out", tmp_path / "out", *options)
    assert (refused.status, refused.out) == (2, "")
    assert named in refused.err
    assert not (tmp_path / "out").exists()


def test_an_unreachable_node_is_named_without_its_secrets(cli, tmp_path):
    place = f"127.0.0.1:{free_port()}"
    url = f"http://me:hunter2@{place}/hunter2"
    refused = cli("run", write_community(tmp_path), "--out", tmp_path / "out", "--chain", url)
    assert refused.status == 2
    assert f"http://{place}: no Ethereum node answers" in refused.err
    assert "hunter2" not in refused.err


def test_the_api_raises_its_one_error(tmp_path):
    with pytest.raises(commonwatt.CommonwattError, match="pool, auction"):
        run(write_community(tmp_path), tmp_path / "out", market="bazaar")
    with pytest.raises(commonwatt.CommonwattError, match="this is a file"):
        run(write_community(tmp_path), tmp_path / "meters.csv")
