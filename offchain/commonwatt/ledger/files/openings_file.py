"""openings.sqlite: the readings of private books, and their proofs. It stays with the organiser."""

import sqlite3
import zlib
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from commonwatt.inputs.database import RESTORE, transaction
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.state.fields import Struct
from commonwatt.ledger.state.months import Revision
from commonwatt.ledger.state.openings import Committed
from commonwatt.model.errors import InputError

FORMAT = 1

# The last two columns are JSON, compressed by zlib.
_TABLE = """openings (books TEXT, first_slot INTEGER, revision INTEGER, committed BLOB, proof BLOB,
    PRIMARY KEY (books, first_slot, revision))"""
_ONE = "WHERE books = ? AND first_slot = ? AND revision = ?"

_Stored = TypeVar("_Stored", bound=Struct)


class OpeningsFile:
    """One deployment's part of the file, which those in one folder share."""

    def __init__(self, path: Path, deployment: Deployment) -> None:
        self.path, self._deployment = path, deployment

    @classmethod
    def beside(cls, file: Path, deployment: Deployment) -> Self:
        return cls(file.parent / "openings.sqlite", deployment)

    def committed(self, first_slot: int, revision: int) -> Committed | None:
        return self._read(Committed, "committed", first_slot, revision)

    def proof(self, first_slot: int, revision: int) -> Revision | None:
        return self._read(Revision, "proof", first_slot, revision)

    def kept(self) -> list[tuple[int, int]]:
        """The first slot and the number of each revision, in order."""
        return self._select("first_slot, revision", "WHERE books = ? ORDER BY 1, 2")

    def keep(self, committed: Committed, proof: Revision | None = None) -> None:
        """In place of any earlier attempt at the same revision."""
        packed = (
            one and zlib.compress(one.model_dump_json().encode()) for one in (committed, proof)
        )
        row = (self._books, committed.first_slot, committed.revision, *packed)
        self.path.touch(0o600)
        with self._opened() as database:
            database.execute("REPLACE INTO openings VALUES (?, ?, ?, ?, ?)", row)

    @cached_property
    def _books(self) -> str:
        """After a trial on a node that was reset, the same key deploys at the same address."""
        deployment = self._deployment
        return f"{deployment.address} 0x{deployment.node.block(deployment.first_block).hash.hex()}"

    def _read(self, kind: type[_Stored], column: str, *place: int) -> _Stored | None:
        for (packed,) in self._select(column, f"{_ONE} AND {column} IS NOT NULL", *place):
            try:
                return kind.model_validate_json(zlib.decompress(packed))
            except (TypeError, ValueError, zlib.error):
                raise InputError(f"{self.path}: a month in it is damaged: {RESTORE}") from None
        return None

    def _select(self, columns: str, condition: str, *values: int) -> list[Any]:
        if not self.path.exists():
            return []
        with self._opened() as database:
            query = f"SELECT {columns} FROM openings {condition}"
            return database.execute(query, (self._books, *values)).fetchall()

    def _opened(self) -> AbstractContextManager[sqlite3.Connection]:
        return transaction(self.path, FORMAT, _TABLE)
