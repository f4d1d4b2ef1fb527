"""Files as a release stored them. They are never rewritten: every later version must open them."""

import gzip
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

import commonwatt
from commonwatt.admin.invoice_file import read_invoices
from commonwatt.inputs.estimates import Estimates
from commonwatt.inputs.household import HouseholdSettings
from commonwatt.inputs.load import load_settings
from commonwatt.inputs.stays import read_stays
from commonwatt.inputs.toml_file import read_toml
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.keystore import load_key
from commonwatt.live.agent.plan import stored_plan
from commonwatt.live.runtime.journal import Journal
from commonwatt.model.timeline import Timeline
from commonwatt.reports.statements.folder import write_month

V2 = Path(__file__).with_name("v2")


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(Path(__file__).with_name("v1"), tmp_path / "v1")


def test_a_community_runs(v1):
    members = commonwatt.run_market(v1 / "community.toml", v1 / "out", chain="none")["members"]
    stored = json.loads((v1 / "auction/summary.json").read_text())["members"]
    assert list(members) == ["ana", "ben", "cal", "dee", "hall"]
    for key in ("import_wh", "export_wh", "missing_slots", "grid_only_nano"):
        assert members["ben"][key] == stored["ben"][key]


def test_a_runs_folder_audits_and_gives_statements(cli, v1):
    verdict = commonwatt.audit_run(v1 / "auction")
    assert verdict["findings"] == []
    assert verdict["checked"]["trades"] > 0
    assert cli("statement", v1 / "auction", "--month", "2025-06", "--out", v1 / "out").status == 0


def test_a_ledger_with_genomes_audits(v1):
    verdict = commonwatt.audit_run(v1 / "dispatch.jsonl")
    assert verdict["findings"] == []
    assert verdict["checked"]["winning genomes"] > 0


def test_a_deployment_a_household_and_a_keystore_open(v1, monkeypatch):
    assert DeploymentFile.read(v1 / "deployment.json").labels.member(4).owners == ("ana", "ben")
    assert read_toml(v1 / "household.toml", HouseholdSettings).battery.capacity_kwh == 10
    monkeypatch.setenv("COMMONWATT_PASSPHRASE", "specimen")
    assert load_key(v1 / "key.json").address == "0x3ac8c3361fd5b57c3effd3779a0aef4e327c7929"


def test_a_journal_opens_with_its_readings_and_sealed_orders(v1):
    with closing(sqlite3.connect(v1 / "journal.sqlite")) as stored:
        stored.executescript((v1 / "journal.sql").read_text())
        (owner,) = stored.execute("SELECT name FROM owner").fetchone()
        slots = stored.execute("SELECT slot, import_wh, export_wh FROM slots").fetchall()
        (period,) = stored.execute("SELECT max(period) FROM notes WHERE kind = 'plan'").fetchone()
    with closing(Journal(v1 / "journal.sqlite", owner)) as journal:
        assert journal.run("SELECT slot, import_wh, export_wh FROM slots") == slots != []
        assert len(stored_plan(journal, period).order.salt) == 32


def test_a_list_of_estimates_opens():
    estimates = Estimates.read(Path(__file__).with_name("v2") / "estimates.json")
    assert estimates.on(["ben", "ana"], Timeline(1_705_741_200, 900, 2)).tolist() == [
        [False, False],
        [False, True],
    ]


def test_a_table_of_stays_opens():
    """The clocks go forward during the second stay."""
    stays = read_stays(V2 / "stays.csv", ZoneInfo("Europe/Vienna"))
    assert stays.arrives.tolist() == [1_743_180_000, 1_743_282_300, 1_744_524_900]
    assert (stays.leaves - stays.arrives).tolist() == [48_600, 35_700, 30_600]
    assert stays.need_wh.tolist() == [14_500, 31_000, 7250]


@pytest.mark.parametrize("name", ["static", "allocated", "token"])
def test_a_ledger_of_version_2_audits(name):
    verdict = commonwatt.audit_run(V2 / f"{name}.jsonl")
    assert verdict["findings"] == []
    assert verdict["checked"]["bills"] > 0


def test_the_file_of_a_retired_deployment_opens():
    assert DeploymentFile.read(V2 / "deployment.json").retired.time == 1_730_415_600


def test_books_in_a_file_audit_and_take_a_payment(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V2 / "street", tmp_path / "street"))
    monkeypatch.setenv("COMMONWATT_PASSPHRASE", "specimen")
    Path("books.sqlite").write_bytes(gzip.decompress(Path("books.sqlite.gz").read_bytes()))
    assert cli("payment", "record", "house-01", "1", "--reference", "more").status == 0
    accounts = json.loads(cli("payment", "balances", "--json").out)["accounts"]
    assert accounts[1]["balance_nano"] == 1_140_138_983 + 10**9
    on_statement = "0x3ee686caa5f9c3a49e653042993a8d2c6957cc663d2712376a5001b5428d3ea2"
    assert cli("audit", "books.sqlite", "--expect", on_statement).status == 0
    assert len(load_settings(Path("community.toml")).members) == 3


def test_invoices_open_with_the_hashes_that_the_ledger_has(tmp_path):
    with closing(sqlite3.connect(tmp_path / "invoices.sqlite")) as stored:
        stored.executescript((V2 / "invoices.sql").read_text("utf-8"))
    *_, last = invoices = read_invoices(tmp_path / "invoices.sqlite")
    assert last.issued.hash == "0x00202402a13efa1135b33b05e89d7dbafaa135ffc0afb4028100469d7b0f44de"
    assert (last.recipient.name, last.account.due_cents) == ("Ben Müller", 16605)
    write_month(tmp_path, invoices[2:], "")
    assert "Korrektur für Jänner 2024" in (tmp_path / last.page_name).read_text("utf-8")
    assert "<CtrlSum>88.36<" in (tmp_path / "debits.xml").read_text("utf-8")


def test_private_books_audit_with_their_openings_and_a_receipt(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V2 / "private", tmp_path / "private"))
    for name in ("books.sqlite", "openings.sqlite"):
        Path(name).write_bytes(gzip.decompress(Path(f"{name}.gz").read_bytes()))
    checks = ("--openings", "openings.sqlite", "--receipt", "receipt.json", "--json")
    verdict = json.loads(cli("audit", "books.sqlite", *checks).out)
    assert (verdict["findings"], verdict["checked"]["bills from their readings"]) == ([], 6)
    assert cli("statement", "books.sqlite", "--month", "2024-09", "--out", "out").status == 0
