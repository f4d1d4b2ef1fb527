"""invoices.sqlite: every invoice that was issued. It holds names and IBANs, so it stays private."""

import sqlite3
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from commonwatt.admin.books import Books
from commonwatt.inputs.database import RESTORE, transaction
from commonwatt.ledger.state.marks import invoice_hash
from commonwatt.model.errors import InputError
from commonwatt.reports.statements.account import month_of
from commonwatt.reports.statements.content import Statement

FORMAT = 2
"""There was no such file before version 2 of the contracts."""


def path_beside(deployment: Path) -> Path:
    """Deployments in one folder share it, so that a successor goes on with the numbers."""
    return deployment.with_name("invoices.sqlite")


@dataclass(frozen=True)
class Issued:
    """In the order of their numbers."""

    own: list[Statement]
    """Those of the books at hand."""
    with_former: list[Statement]
    """And those of the books that they succeed."""
    count: int
    """Of all in the file, which may hold those of a trial too."""


def issued_invoices(books: Books) -> Issued:
    """Refuses a file that lacks any which the ledger lists."""
    path, deployment = path_beside(books.file), books.deployment
    stored, contracts = read_invoices(path), (deployment.node.chain_id, deployment.address)
    hashes = {one.issued.hash for one in stored}
    for posted in books.mirror.invoices:
        if (month := month_of(posted)) and f"0x{posted.hash.hex()}" not in hashes:
            raise InputError(
                f"{path}: the ledger lists invoices for {month.name} that this file lacks or has "
                f"in another form: {RESTORE}"
            )
    own = [one for one in stored if one.heading.contracts == contracts]
    return Issued(own, stored if books.mirror.description.predecessor else own, len(stored))


def read_invoices(path: Path) -> list[Statement]:
    """In the order of their numbers."""
    if not path.exists():
        return []
    with _opened(path) as database:
        rows = database.execute("SELECT serial, content FROM invoices ORDER BY serial").fetchall()
    try:
        invoices = [_from_content(content) for _, content in rows]
    except ValidationError:
        raise InputError(f"{path}: an invoice in it is damaged: {RESTORE}") from None
    if [one.issued.serial for one in invoices] != list(range(1, len(rows) + 1)):
        raise InputError(f"{path}: invoices are missing from it: {RESTORE}")
    return invoices


def with_hash(invoice: Statement) -> Statement:
    """As it will be once it is stored."""
    return _from_content(_content(invoice))


def add_invoices(path: Path, invoices: Sequence[Statement]) -> None:
    """All or none, and on the disk when this returns. From here on they count as issued."""
    path.touch(0o600)
    with _opened(path) as database:
        try:
            rows = [(one.issued.serial, _content(one)) for one in invoices]
            database.executemany("INSERT INTO invoices VALUES (?, ?)", rows)
        except sqlite3.IntegrityError:
            raise InputError(
                f"{path}: another command has just issued invoices: try again"
            ) from None


def _opened(path: Path) -> AbstractContextManager[sqlite3.Connection]:
    return transaction(path, FORMAT, "invoices (serial INTEGER PRIMARY KEY, content TEXT)")


@cache
def _adapter() -> TypeAdapter[Statement]:
    return TypeAdapter(Statement)


def _content(invoice: Statement) -> str:
    return _adapter().dump_json(invoice, exclude={"invoice": {"hash"}}).decode()


def _from_content(content: str) -> Statement:
    stored = _adapter().validate_json(content)
    digest = invoice_hash(stored.heading.month.first_day, content.encode())
    return replace(stored, invoice=replace(stored.issued, hash=f"0x{digest.hex()}"))
