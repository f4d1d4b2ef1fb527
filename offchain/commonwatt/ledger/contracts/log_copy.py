"""A local copy of a deployment's logs, so that a command asks its node only for new blocks.

It holds stretches of blocks. Each names the hash of the block before it and of its last one, so
all that leads up to a block which the chain still has is good. The file may be deleted at any
time, and no fault in it stops a command.
"""

import logging
import sqlite3
import zlib
from bisect import bisect
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from commonwatt.ledger.chain.abi import Log
from commonwatt.ledger.chain.node import Block, Node

# The format's version is in the table's name, so a later one starts a table of its own.
_TABLE = """CREATE TABLE IF NOT EXISTS stretches_1 (
    after BLOB PRIMARY KEY, last_number INTEGER, last_hash BLOB, stretch BLOB)"""

_log = logging.getLogger(__name__)


class Stretch(BaseModel, ser_json_bytes="base64", val_json_bytes="base64"):
    last: Block
    logs: list[Log]


class LogCopy:
    def __init__(self, path: Path, address: str) -> None:
        self._path: Path | None = path
        self._origin = address.encode()
        """What the first stretch comes after."""

    def stretches(self, node: Node, head: Block) -> Iterator[Stretch]:
        """From the deployment's first block on, as far as the chain that ends in `head` agrees."""
        rows = self._run("SELECT after, last_number, last_hash FROM stretches_1")
        following, after, linked = {row[0]: row for row in rows}, self._origin, []
        while row := following.pop(after, None):
            linked.append(row)
            after = row[2]

        def is_dropped(row: Any) -> bool:
            return not isinstance(row[1], int) or not node.has_block(row[1], row[2], head)

        if linked and is_dropped(linked[-1]):
            del linked[bisect(linked, False, key=is_dropped) :]
        for after, _, last_hash in linked:
            query = "SELECT stretch FROM stretches_1 WHERE after = ? AND last_hash = ?"
            try:
                ((packed,),) = self._run(query, after, last_hash)
                stretch = Stretch.model_validate_json(zlib.decompress(packed))
            except (TypeError, ValueError, zlib.error):
                # It is damaged, or another command has just replaced it.
                return
            yield stretch

    def keep(self, after: Block | None, stretch: Stretch) -> None:
        packed = zlib.compress(stretch.model_dump_json().encode(), 1)
        ends = (after.hash if after else self._origin, stretch.last.number, stretch.last.hash)
        self._run("REPLACE INTO stretches_1 VALUES (?, ?, ?, ?)", *ends, packed)

    def _run(self, statement: str, *values: object) -> list[Any]:
        if self._path is None:
            return []
        try:
            with closing(sqlite3.connect(self._path, isolation_level=None)) as file:
                file.execute(_TABLE)
                return file.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            _log.warning(
                "%s: cannot use this copy of the records (%s), so they are read from the node: "
                "delete it, or let this folder be written to",
                self._path,
                error,
            )
            self._path = None
            return []
