"""books.sqlite: a chain's blocks and its state, in one file.

Each block holds one transaction, and is committed together with the state that it leaves. So the
file is a whole chain at any moment, however a command ends.
"""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from commonwatt.model.errors import InputError, ServiceError

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"CWbk")
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE blocks (
    number INTEGER PRIMARY KEY, header BLOB NOT NULL, receipt BLOB NOT NULL, signed BLOB NOT NULL
);
CREATE TABLE state (hash BLOB PRIMARY KEY, node BLOB NOT NULL);
"""
# A rollback journal leaves nothing beside the file between commits, so the file can be copied.
# EXTRA also syncs the folder, and macOS empties the drive's own cache only with fullfsync.
_PRAGMAS = "PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON; PRAGMA trusted_schema = OFF;"
# SQLite lets any column hold any type, and the file may come from anyone.
_BLOCKS_BETWEEN = """
SELECT number, CAST(header AS BLOB), CAST(receipt AS BLOB), CAST(signed AS BLOB)
FROM blocks WHERE number BETWEEN ? AND ? ORDER BY number
"""
_BUSY_SECONDS = 120
_BLOCKS_PER_QUERY = 64


class DamagedError(InputError):
    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(
            f"{path}: it is damaged or was altered ({problem}): restore the newest copy in backups"
        )
        self.problem = problem


class StoredBlock(NamedTuple):
    """Each part is in Ethereum's encoding, RLP. The first block has only a header."""

    number: int
    header: bytes
    receipt: bytes = b""
    signed: bytes = b""


class BlockStore:
    def __init__(self, path: Path, create: bool = False) -> None:
        self.path = path
        if not create and not path.is_file():
            raise InputError(
                f"{path}: the books are not there: put the file back, or restore the newest copy "
                "in backups"
            )
        with self._explained():
            self._sqlite = sqlite3.connect(
                path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            self._sqlite.executescript(_PRAGMAS + _SCHEMA * create)
        if self._rows("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise DamagedError(path, "it holds no books")
        if (version := self._rows("PRAGMA user_version")[0][0]) != FORMAT:
            raise InputError(f"{path}: these books have format {version}: upgrade commonwatt")

    def close(self) -> None:
        self._sqlite.close()

    @property
    def height(self) -> int:
        return int(self._rows("SELECT coalesce(max(number), 0) FROM blocks")[0][0])

    def header(self, number: int) -> bytes:
        for (header,) in self._rows("SELECT header FROM blocks WHERE number = ?", number):
            return bytes(header)
        raise DamagedError(self.path, f"block {number} is missing")

    def blocks(self, first: int, last: int) -> Iterator[StoredBlock]:
        """Read a few at a time, so that a slow reader never holds a writer up."""
        for start in range(first, last + 1, _BLOCKS_PER_QUERY):
            numbers = range(start, min(start + _BLOCKS_PER_QUERY, last + 1))
            rows = self._rows(_BLOCKS_BETWEEN, start, numbers[-1])
            if missing := set(numbers) - {row[0] for row in rows}:
                raise DamagedError(self.path, f"block {min(missing)} is missing")
            yield from map(StoredBlock._make, rows)

    def state_node(self, hash_: bytes) -> bytes | None:
        rows = self._rows("SELECT node FROM state WHERE hash = ?", hash_)
        return rows[0][0] if rows else None

    def append(self, block: StoredBlock, state: Mapping[bytes, bytes]) -> None:
        """When it returns, the block is on the disk. It fails if that number is taken."""
        with self._explained(), self._sqlite:
            self._sqlite.execute("BEGIN IMMEDIATE")
            self._sqlite.execute("INSERT INTO blocks VALUES (?, ?, ?, ?)", block)
            self._sqlite.executemany("INSERT OR IGNORE INTO state VALUES (?, ?)", state.items())

    def _rows(self, query: str, *parameters: object) -> list[Any]:
        with self._explained():
            return self._sqlite.execute(query, parameters).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "SQLITE_ERROR").split("_")[1]
            if name not in _MENDS:
                raise DamagedError(self.path, str(error)) from None
            raise ServiceError(
                f"{self.path}: {_MENDS[name]}, and run the same command again. Nothing that was "
                "recorded is lost"
            ) from None


_MENDS = {
    "FULL": "the disk is full: make room",
    "IOERR": "the disk is full or failing: make room or move the folder",
    "READONLY": "it cannot be written: copy the folder to a place where you may write",
    "CANTOPEN": "it cannot be opened: check the folder's permissions and free space",
    "BUSY": "another program keeps it locked: close that",
    "CONSTRAINT": "another program is writing to it: wait until that has ended",
}
