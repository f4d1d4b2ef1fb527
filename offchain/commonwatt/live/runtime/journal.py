"""A daemon's SQLite file. What it is about to do is written here first."""

import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from commonwatt.live.runtime.journal_upgrade import LOADS, upgrade_to_2
from commonwatt.model.errors import CommonwattError, InputError, ServiceError

FORMAT = 2
_APPLICATION = int.from_bytes(b"CWat")

# Slots count from the deployment's first. Money is text, since it may exceed 64 bits.
_TABLES = (
    "owner (name TEXT NOT NULL)",
    # Where the chain was read to, and which blocks hold each period's records.
    "marks (block INTEGER PRIMARY KEY, hash BLOB NOT NULL, latest_time INTEGER NOT NULL)",
    "blocks (period INTEGER, block INTEGER, PRIMARY KEY (period, block)) WITHOUT ROWID",
    "resting (period INTEGER PRIMARY KEY, closes_at INTEGER NOT NULL)",
    # `posted` is the block at which the chain was seen to hold the reading. It is -1 while the
    # meter's clock is in doubt.
    "slots (slot INTEGER PRIMARY KEY, import_wh INTEGER, export_wh INTEGER, posted INTEGER)",
    "history (slot INTEGER PRIMARY KEY, net_wh INTEGER)",
    LOADS,
    "outdoor (stage INTEGER PRIMARY KEY, millidegrees INTEGER)",
    "prices (slot INTEGER PRIMARY KEY, import_micro INTEGER, export_micro INTEGER,"
    " fee_micro INTEGER, pool_buy_micro INTEGER, pool_sell_micro INTEGER)",
    "bills (period INTEGER PRIMARY KEY, block INTEGER, charge_nano TEXT, bill_nano TEXT,"
    " grid_only_nano TEXT, fault TEXT)",
    "notes (kind TEXT, period INTEGER, json TEXT NOT NULL, PRIMARY KEY (kind, period))",
)
_INDEXES = (
    "by_closing ON resting (closes_at)",
    "unposted ON slots (slot) WHERE posted IS NULL",
    "faulty ON bills (period) WHERE fault IS NOT NULL",
)

Note = TypeVar("Note", bound=BaseModel)


class Journal:
    """Any thread may use it. One process holds it at a time."""

    def __init__(self, path: Path, owner: str) -> None:
        """`owner` names the daemon and its deployment, so that no other takes the file over."""
        self._path, self._lock = path, threading.RLock()
        try:
            # It holds orders that are still sealed.
            os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o600))
            self._db = sqlite3.connect(path, 2, isolation_level=None, check_same_thread=False)
        except OSError as error:
            raise InputError(
                f"{path}: cannot write here ({error.strerror}): name another"
            ) from None
        try:
            self._take_over(owner)
        except CommonwattError:
            self._db.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def atomically(self) -> Iterator[None]:
        """All that is written inside reaches the disk together, or not at all."""
        with self._held():
            self._db.execute("SAVEPOINT step")
            try:
                yield
            except BaseException:
                # SQLite has rolled back by itself if the disk was full.
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK TO step")
                raise
            finally:
                if self._db.in_transaction:
                    self._db.execute("RELEASE step")

    def run(self, statement: str, *values: object) -> list[Any]:
        with self._held():
            return self._db.execute(statement, values).fetchall()

    def column(self, query: str, *values: object) -> list[Any]:
        return [row[0] for row in self.run(query, *values)]

    def sums(self, query: str) -> list[int]:
        """Each column's exact sum, without holding the rows."""
        with self._held():
            rows = self._db.execute(query)
            sums = [0] * len(rows.description)
            for row in rows:
                sums = [so_far + int(value) for so_far, value in zip(sums, row, strict=True)]
        return sums

    def run_each(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        with self.atomically():
            self._db.executemany(statement, rows)

    def keep(self, kind: str, note: BaseModel, period: int = -1) -> None:
        """A note without a period is kept until it is replaced."""
        self.run("REPLACE INTO notes VALUES (?, ?, ?)", kind, period, note.model_dump_json())

    def note(self, kind: str, model: type[Note], period: int = -1) -> Note | None:
        texts = self.column("SELECT json FROM notes WHERE kind = ? AND period = ?", kind, period)
        return model.model_validate_json(texts[0]) if texts else None

    @contextmanager
    def _held(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except sqlite3.Error as error:
                raise _explained(self._path, error) from None

    def _take_over(self, owner: str) -> None:
        path = self._path
        self.run("PRAGMA locking_mode = EXCLUSIVE")
        (application,), (found,) = map(
            self.column, ("PRAGMA application_id", "PRAGMA user_version")
        )
        is_new = not self.run("SELECT name FROM sqlite_master")
        if not is_new and application != _APPLICATION:
            raise InputError(f"{path}: this is another program's database: name another")
        if found > FORMAT:
            raise InputError(f"{path}: this journal has format {found}: upgrade commonwatt")
        self.run("PRAGMA journal_mode = WAL")
        self.run("PRAGMA synchronous = FULL")
        with self.atomically():
            if is_new:
                self._create(owner)
            (holder,) = self.column("SELECT name FROM owner")
            if holder != owner:
                raise InputError(f"{path}: this is the journal of {holder}: name another")
            if found == 1:
                upgrade_to_2(self._db)

    def _create(self, owner: str) -> None:
        for table in _TABLES:
            self.run(f"CREATE TABLE {table}")
        for index in _INDEXES:
            self.run(f"CREATE INDEX {index}")
        self.run("INSERT INTO owner VALUES (?)", owner)
        self.run(f"PRAGMA application_id = {_APPLICATION}")
        self.run(f"PRAGMA user_version = {FORMAT}")


def _explained(path: Path, error: sqlite3.Error) -> CommonwattError:
    match getattr(error, "sqlite_errorname", None):
        case "SQLITE_BUSY":
            return InputError(f"{path}: another daemon is using it: stop that one")
        case "SQLITE_NOTADB" | "SQLITE_CORRUPT":
            return InputError(f"{path}: this is no journal, or it is damaged: move it away")
    return ServiceError(f"{path}: cannot use the journal ({error}): check the disk")
