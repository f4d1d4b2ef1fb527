import sqlite3
import stat
from contextlib import closing

import pytest

from commonwatt.live.runtime.journal import Journal
from commonwatt.model.errors import InputError, ServiceError


@pytest.fixture
def path(tmp_path):
    Journal(tmp_path / "journal.sqlite", "ana").close()
    return tmp_path / "journal.sqlite"


def test_only_its_owner_can_read_it(path):
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_step_that_fails_leaves_nothing(path):
    def step(journal):
        with journal.atomically():
            journal.run_each("INSERT INTO history VALUES (?, 0)", [(2,), (3,)])
            raise KeyboardInterrupt

    with closing(Journal(path, "ana")) as journal:
        journal.run("INSERT INTO history VALUES (1, 0)")
        with pytest.raises(KeyboardInterrupt):
            step(journal)
    with closing(Journal(path, "ana")) as journal:
        assert journal.column("SELECT slot FROM history") == [1]


def test_a_full_disk_is_one_message_and_writing_goes_on_afterwards(path):
    with closing(Journal(path, "ana")) as journal:
        journal.run("PRAGMA max_page_count = 1")
        with pytest.raises(ServiceError, match="check the disk"):
            journal.run_each("INSERT INTO history VALUES (?, 0)", zip(range(10**4)))
        journal.run("INSERT INTO history VALUES (1, 0)")
        assert journal.column("SELECT slot FROM history") == [1]


def test_two_daemons_cannot_share_one(path):
    with closing(Journal(path, "ana")), pytest.raises(InputError, match="another daemon"):
        Journal(path, "ana")


def test_it_serves_one_member_of_one_deployment(path):
    with pytest.raises(InputError, match="journal of ana"):
        Journal(path, "ben")


@pytest.mark.parametrize(
    ("statement", "words"),
    [("PRAGMA user_version = 3", "format 3"), ("PRAGMA application_id = 0", "another program")],
)
def test_a_database_that_it_does_not_know_is_left_alone(path, statement, words):
    with closing(sqlite3.connect(path)) as other:
        other.execute(statement)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        Journal(path, "ana")
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("Buy milk. " * 100)
    with pytest.raises(InputError, match="no journal"):
        Journal(tmp_path / "notes", "ana")
    assert (tmp_path / "notes").read_text() == "Buy milk. " * 100
