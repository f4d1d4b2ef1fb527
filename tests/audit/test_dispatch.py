"""Dispatch on a chain, and what the audit makes of an operator or a file that cheats."""

import json
from dataclasses import replace

import numpy as np
import pytest

import commonwatt
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.markets.dispatch import trading as dispatch
from commonwatt.model.dispatch import Entry
from commonwatt.model.errors import ServiceError
from commonwatt.model.trading import Trades
from commonwatt.simulation import contests
from tests.audit.test_tampering import forge, load
from tests.contracts.test_genome_pool import Table, entry
from tests.grid.nets import generator, street

NET_KW = [[1, -18], [2, 2], [1, 1], [1, -9]]
GENERATORS = generator("ben", 3, 0.06) + generator("cal", 3, 0.07)


def run(folder, market="dispatch", chain="tester", hours=2):
    path = street(folder, [row[:hours] for row in NET_KW], GENERATORS)
    commonwatt.run_market(path, folder / chain, market=market, chain=chain, forecast="perfect")
    return folder / chain


def findings(path):
    return [
        (one["period"], one["member"], one["problem"])
        for one in commonwatt.audit_run(path)["findings"]
    ]


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    return run(tmp_path_factory.mktemp("honest"))


def test_a_chain_gives_the_same_bills_and_a_clean_audit(honest, tmp_path):
    verdict = commonwatt.audit_run(honest)
    assert not verdict["findings"]
    assert verdict["checked"]["winning genomes"] == 2
    unsettled = run(tmp_path, chain="none")
    for name in ("bills.csv", "trades.csv"):
        assert (honest / name).read_text() == (unsettled / name).read_text()


def test_curtailment_in_another_market_is_on_the_ledger_too(tmp_path):
    folder = run(tmp_path, "auction")
    verdict = commonwatt.audit_run(folder)
    assert (verdict["findings"], verdict["checked"]["winning genomes"]) == ([], 1)
    assert json.loads((folder / "summary.json").read_text())["grid"]["curtailed_wh"] > 0


def winning_genome(records):
    won = next(record for record in records if record["kind"] == "winner")
    return next(
        r
        for r in records
        if r["kind"] == "genome" and (r["round"], r["member"]) == (won["round"], won["member"])
    )


def first(kind):
    return lambda records: next(record for record in records if record["kind"] == kind)


@pytest.mark.parametrize(
    ("pick", "change", "problem"),
    [
        (winning_genome, {"cost_nano": 1}, "is not of the cost claimed"),
        (winning_genome, {"genes": [10**6, 0, 0, 0]}, "breaks a limit"),
        (winning_genome, {"time": 0}, "outside its round"),
        (winning_genome, None, "is missing from the records"),
        (first("bid"), {"linear_micro": 1}, "its bid is not signed"),
        (first("bid"), None, "does not hold its bid as it was signed"),
        (first("island"), None, "banned or no island"),
        (first("network"), {"network": "0x00"}, "no usable network model"),
        (first("contest"), {"task": "0x01"}, "unusable task"),
        (first("contest"), None, "no open contest"),
        (first("winner"), {"round": None, "member": None}, "did not win"),
        (first("winner"), None, "before the contest was closed"),
    ],
)
def test_a_changed_or_dropped_record_is_found(honest, tmp_path, pick, change, problem):
    records = load(honest)
    if change is None:
        records.remove(pick(records))
    else:
        pick(records).update(change)
    assert any(
        period == 0 and problem in text for period, _, text in findings(forge(tmp_path, records))
    )


def test_a_ban_needs_its_flags(honest, tmp_path):
    records = load(honest)
    records.insert(-1, {"kind": "ban", "time": 0, "member": 1, "free_from": 25})
    assert findings(forge(tmp_path, records)) == [
        (None, "ben", "it was banned without a quorum of flags")
    ]


def test_an_operator_that_posts_other_valid_trades_is_found(tmp_path, monkeypatch):
    fair = dispatch.make_trades
    monkeypatch.setattr(dispatch, "make_trades", lambda *given: Trades.of(list(fair(*given))[1:]))
    with pytest.raises(ServiceError, match="as seller, the dispatch gives the trade"):
        run(tmp_path, hours=1)


def test_an_operator_that_misstates_a_load_is_found(tmp_path, monkeypatch):
    fair = dispatch.market_task
    monkeypatch.setattr(
        dispatch,
        "market_task",
        lambda *given: replace(fair(*given), net_wh=np.add(fair(*given).net_wh, [0, 0, 0, 500])),
    )
    with pytest.raises(ServiceError, match="dee: the contest's task has it at 1500 Wh, its order"):
        run(tmp_path, hours=1)


def test_an_operator_that_lets_an_overloading_genome_win_is_found(tmp_path, monkeypatch):
    def boast(island, round_):
        return Entry(round_, island.member, 0, tuple(island.problem.genes.unmanaged.tolist()))

    monkeypatch.setattr(contests, "decide", lambda problem, entries, confirm: entries[0])
    monkeypatch.setattr(contests.Island, "evolve", boast)
    monkeypatch.setattr(contests.Island, "review", lambda island, entries: [])
    with pytest.raises(ServiceError, match="member ana: its genome won slot 1, but breaks a limit"):
        run(tmp_path, "pool")


@pytest.mark.parametrize(("version", "entries"), [(1, 1), (2, 0)])
def test_an_island_that_joins_during_a_contest_plays_only_in_version_1(version, entries):
    table = Table(version=version)
    table.open()
    table.world.admit()
    table.pool = GenomePool(table.world.deployment, table.world.keys)
    table.operate(table.pool.enrol([7]))
    table.post(entry(7))
    assert len(table.contest().entries) == entries
    assert not [one for one in table.world.audit().findings if one.member is not None]
