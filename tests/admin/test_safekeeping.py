"""Books in a file, under kills, a full disk and two commands at once."""

import os
import resource
import shutil
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from commonwatt.admin import safekeeping
from commonwatt.cli.source import open_source
from commonwatt.model.progress import silent
from commonwatt.reports.dashboard.view import View
from scripts.cases import kills
from scripts.cases.books import attempt, run
from scripts.cases.kills import BILL, PAYMENT, outcome
from tests.admin.site import PASSPHRASE


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COMMONWATT_PASSPHRASE", PASSPHRASE)
        patch.delenv("COMMONWATT_RPC", raising=False)
        return kills.small_street(tmp_path_factory.mktemp("opened"))


@pytest.fixture
def street(opened, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(opened, tmp_path / "street"))
    return Path.cwd()


def pay(reference):
    return (*PAYMENT[:-1], reference)


def balance(*options):
    rows = run("payment", "balances", *options).splitlines()
    return next(row.split()[1] for row in rows if row.startswith("house-01"))


def backups():
    return sorted(Path("backups").iterdir())


def test_after_each_of_30_kills_the_same_command_ends_with_the_right_books(opened, tmp_path):
    trials = list(kills.trials(opened, tmp_path, 30, seed=0))
    assert [fault for trial in trials for fault in trial.faults] == []
    assert len(trials) == 30
    assert sum(trial.was_cut_short for trial in trials) > 20


@pytest.mark.parametrize("room_bytes", [0, 12_000])
def test_a_full_disk_is_named_and_loses_nothing(opened, street, tmp_path, room_bytes):
    """No file may grow beyond a limit, which fails a write just as a full disk does."""
    run(*PAYMENT)
    limit = Path("books.sqlite").stat().st_size + room_bytes
    process = kills.start(
        street, BILL, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    )
    process.join()
    assert process.exitcode == 2
    assert "books.sqlite: the disk is full" in Path("said.txt").read_text()
    assert balance() == "1.25"
    run(*BILL)

    os.chdir(shutil.copytree(opened, tmp_path / "undisturbed"))
    run(*PAYMENT)
    run(*BILL)
    assert outcome(street) == outcome(Path.cwd())


def test_commands_take_turns_and_a_reader_does_not_wait(street):
    def hold_the_books():
        with safekeeping.safekeeping(Path("books.sqlite")):
            Path("held").touch()
            time.sleep(600)

    def wait_for(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    holder = kills.start(street, PAYMENT, hold_the_books)
    try:
        wait_for(Path("held").exists)
        payers = [kills.start(street, pay(name), lambda: None) for name in "abc"]
        wait_for(lambda: Path("said.txt").read_text().count("waiting for it") == 3)
        assert balance() == "0.00"
    finally:
        holder.kill()
    for payer in payers:
        payer.join()
    assert [payer.exitcode for payer in payers] == [0, 0, 0]
    assert balance() == "3.75"


def test_a_backup_is_a_whole_folder_and_damaged_books_push_none_out(street, tmp_path):
    run(*BILL)
    billed = balance()
    run(*PAYMENT)
    *_, after_bill, after_payment = kept = backups()
    assert {"books.sqlite", "invoices.sqlite", "key.json", "members.csv"} <= {
        path.name for path in after_bill.iterdir()
    }
    assert (after_bill / "key.json").stat().st_mode & 0o077 == 0
    run("payment", "balances")
    run("correct", "meters/june.csv")
    assert backups() == kept

    os.truncate("books.sqlite", 50_000)
    status, said = attempt(*pay("August"))
    assert (status, backups()) == (2, kept)
    assert "restore the newest copy in backups" in said

    os.chdir(shutil.copytree(after_bill, tmp_path / "restored"))
    assert balance() == billed
    run(*PAYMENT)
    assert balance() == balance("--deployment", street / after_payment / "deployment.json")
    assert "These were issued before" in run("bill", street / BILL[1], *BILL[2:])


def test_the_dashboard_shows_what_the_invoices_ask_for_until_it_is_paid(street):
    run(*BILL)
    poll, view = open_source(Path("books.sqlite"), None, None), View("", is_live=True)

    def column(table):
        return [row[1] for row in view.sections(poll(silent))["members"].tables[table].rows]

    asked = [amount.replace("-", "−") for _, amount in outcome(street)[2]]
    assert column(0) == column(1) == asked
    run("payment", "record", "house-01", asked[1], "--reference", "in full")
    assert (column(0)[1], column(1)) == ("0.00", asked)


def test_the_newest_backups_stay_and_the_last_of_the_latest_days(tmp_path, monkeypatch):
    start, books = datetime(2025, 7, 1, tzinfo=UTC), tmp_path / "books.sqlite"
    (tmp_path / "backups/mine").mkdir(parents=True)
    # The clock is set back before the last one.
    for size, hours in enumerate([0, 24, 25, 48, 72, 73, 74, 74, 74, -1000]):

        class Clock(datetime):
            @classmethod
            def now(cls, zone, hours=hours):
                return start + timedelta(hours=hours)

        monkeypatch.setattr(safekeeping, "datetime", Clock)
        books.write_bytes(bytes(size))
        safekeeping.back_up(books)
    sizes = [copy.stat().st_size for copy in sorted(tmp_path.glob("backups/*/books.sqlite"))]
    assert sizes == [2, 3, 7, 8, 9]
    assert (tmp_path / "backups/mine").exists()


def test_a_backup_that_fails_is_a_warning(street):
    shutil.rmtree("backups")
    Path("backups").touch()
    assert "no backup was made" in run(*PAYMENT)
    assert balance() == "1.25"


def test_missing_or_foreign_books_are_named(street):
    Path("books.sqlite").rename("away")
    assert "the books are not there" in attempt(*PAYMENT)[1]
    assert not Path("books.sqlite").exists()
    run("deploy", "community.toml", "--out", "other/deployment.json")
    shutil.copy("other/books.sqlite", ".")
    assert "these are other books" in attempt(*PAYMENT)[1]


def test_the_last_copy_of_a_database_that_is_gone_is_kept(tmp_path):
    books, lost = tmp_path / "books.sqlite", tmp_path / "openings.sqlite"
    for size in range(8):
        books.write_bytes(bytes(size))
        lost.write_text(str(size)) if size < 2 else lost.unlink(missing_ok=True)
        safekeeping.back_up(books)
    assert [copy.read_text() for copy in tmp_path.glob("backups/*/openings.sqlite")] == ["1"]
    assert len(list(tmp_path.glob("backups/*"))) == 4
