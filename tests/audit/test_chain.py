"""A neighbour who is given books.sqlite."""

import re
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
import rlp
from eth.db.trie import make_trie_root_and_nodes
from eth.vm.forks.shanghai import ShanghaiVM
from eth.vm.forks.shanghai.blocks import ShanghaiBlockHeader
from eth_abi import decode, encode
from eth_utils import keccak

from commonwatt.admin.books import Books
from commonwatt.ledger.chain.abi import VERSION, interface
from commonwatt.ledger.files.books_file import communities_in
from scripts.cases.books import run
from scripts.cases.kills import BILL, PAYMENT, small_street
from tests.reports.reading import text_of


@pytest.fixture(scope="module")
def keeper(tmp_path_factory):
    """Books that were billed, and a second history that parts from them before that."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COMMONWATT_PASSPHRASE", "x")
        patch.delenv("COMMONWATT_RPC", raising=False)
        street = small_street(tmp_path_factory.mktemp("keeper"))
        rewritten = shutil.copytree(street, street.with_name("rewritten"))
        settings = rewritten / "community.toml"
        settings.write_text(settings.read_text("utf-8").replace("0.20", "0.21"), "utf-8")
        for folder in (street, rewritten):
            patch.chdir(folder)
            run(*BILL)
            run(*PAYMENT)
    return street


@pytest.fixture
def books(keeper, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copy(keeper / "books.sqlite", tmp_path))


def query(books, sql):
    with closing(sqlite3.connect(books, isolation_level=None)) as connection:
        return connection.execute(sql).fetchall()


def test_the_command_on_a_statement_tells_a_rewritten_history(cli, keeper, books):
    statement = text_of((keeper / "june/2025-06-house-01.html").read_text("utf-8"))
    command = re.search("commonwatt (audit books.sqlite --expect 0x[0-9a-f]{64})", statement)[1]
    audited = cli(*command.split())
    assert (audited.status, "nothing up to it has changed" in audited.out) == (0, True)

    shutil.copy(keeper.with_name("rewritten") / "books.sqlite", books)
    assert cli("audit", books).status == 0
    audited = cli(*command.split())
    assert (audited.status, "their history was rewritten" in audited.out) == (1, True)
    assert cli("audit", keeper / "deployment.json", *command.split()[2:]).status == 0
    assert cli("audit", books, "--expect", "0x1234").status == 2


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("UPDATE blocks SET receipt = x'c0' WHERE number = 9", "9 does not match its receipt"),
        ("UPDATE blocks SET signed = x'00' WHERE number = 9", "9 does not match its transaction"),
        ("REPLACE INTO blocks SELECT * FROM other.blocks WHERE number = 8", "match its parent"),
        ("UPDATE blocks SET header = x'ff' WHERE number = 9", "block 9 cannot be read"),
        ("UPDATE blocks SET receipt = 'text' WHERE number = 9", "9 does not match its receipt"),
        ("DELETE FROM blocks WHERE number = 9", "block 9 is missing"),
        ("UPDATE state SET node = x'c0'", "state does not match its hash"),
        ("DROP TABLE blocks", "no such table"),
    ],
)
def test_a_changed_file_fails_the_audit(cli, keeper, books, change, problem):
    with closing(sqlite3.connect(books, isolation_level=None)) as connection:
        connection.execute("ATTACH ? AS other", [str(keeper.with_name("rewritten") / books.name)])
        connection.execute(change)
    audited = cli("audit", books)
    assert audited.status == 1
    assert problem in audited.out


def test_bill_checks_only_what_is_new_unless_the_history_is_another(keeper, tmp_path):
    street = shutil.copytree(keeper, tmp_path / "street")
    bookmark = street / "deployment.audited.json"

    def checked():
        verdict = Books(street / "deployment.json", scope="audited").audit().verdict
        assert verdict.clean
        return [verdict.checked.get(kind, 0) for kind in ("signed readings", "bills", "payments")]

    assert checked() == [0, 0, 1]
    shutil.copy(keeper.with_name("rewritten") / "books.sqlite", street)
    assert checked() == [3, 3, 1]
    bookmark.write_text("{")
    assert checked() == [3, 3, 1]
    assert checked() == [0, 0, 1]


def test_a_correction_after_the_bookmark_is_audited(keeper, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(keeper, tmp_path / "street"))
    monkeypatch.setenv("COMMONWATT_PASSPHRASE", "x")
    rows = (f"2025-06-30T{hour}:00,house-01,3,0\n" for hour in (12, 13))
    Path("late.csv").write_text("".join(["time,member,import_kwh,export_kwh\n", *rows]))
    books = Books(Path("deployment.json"), scope="audited")
    run("correct", "late.csv")
    books.refresh()
    ledger = books.audit().ledger
    assert (ledger.verdict.findings, ledger.verdict.checked["bills"]) == ((), 3)
    assert [len(one.period(0).versions) for one in (books.mirror, ledger.mirror)] == [2, 2]


def test_readings_are_decoded_as_eth_abi_does(books):
    ((deployment, _),) = communities_in(books)
    settlement = interface("Settlement", VERSION)
    logs = deployment.node.logs([deployment.links.settlement], 0, deployment.node.block().number)
    log = next(one for one in logs if one.topics[0] == settlement.topic("ReadingsPosted"))
    types = ["uint256", "(uint16,uint16,bool,(bytes32,bytes32))[]", "bytes"]
    envelopes = [(65535, 258, False, (b"r" * 32, b"s" * 32)), (0, 1, True, (bytes(32), bytes(32)))]
    for data in (log.data, encode(types, (7, envelopes, b"odd")), encode(types, (0, [], b""))):
        assert settlement.event(replace(log, data=data))[1][1:] == decode(types, data)


def test_books_of_a_later_format_are_refused_by_name(cli, books):
    query(books, "PRAGMA user_version = 2")
    audited = cli("audit", books)
    assert (audited.status, "upgrade commonwatt" in audited.err) == (2, True)


def test_the_blocks_are_those_that_py_evm_would_build(books):
    parent_hash = bytes(32)
    for encoded, receipt, signed in query(books, "SELECT header, receipt, signed FROM blocks"):
        header = rlp.decode(encoded, ShanghaiBlockHeader)
        transactions = [ShanghaiVM.get_transaction_builder().decode(signed)] if signed else []
        receipts = [ShanghaiVM.get_receipt_builder().decode(receipt)] if receipt else []
        assert header.parent_hash == parent_hash
        assert header.transaction_root == make_trie_root_and_nodes(transactions)[0]
        assert header.receipt_root == make_trie_root_and_nodes(receipts)[0]
        assert header.gas_used == sum(one.gas_used for one in receipts)
        parent_hash = keccak(encoded)
    assert header.block_number > 10
