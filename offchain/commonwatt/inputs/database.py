"""The organiser's own SQLite files: one table each, and the format's version in the header."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from commonwatt.model.errors import InputError

RESTORE = "restore the newest backup of it"


@contextmanager
def transaction(path: Path, version: int, table: str) -> Iterator[sqlite3.Connection]:
    """All or nothing, and on the disk when the block ends. An empty file gets the `table`."""
    try:
        with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as database:
            database.execute("PRAGMA synchronous = EXTRA")
            database.execute("BEGIN")
            names = database.execute("SELECT name FROM sqlite_master").fetchall()
            (stored,) = database.execute("PRAGMA user_version").fetchone()
            if not names:
                database.execute(f"CREATE TABLE {table}")
                database.execute(f"PRAGMA user_version = {version}")
            elif stored > version:
                raise InputError(f"{path}: it has format {stored}: use a later commonwatt")
            elif (name := table.split()[0],) not in names:
                raise InputError(f"{path}: it holds no {name}: check its name, or {RESTORE}")
            yield database
            database.execute("COMMIT")
    except sqlite3.OperationalError as error:
        raise InputError(f"{path}: {error}, and it is unchanged: mend that, and repeat") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}: {RESTORE}") from None
