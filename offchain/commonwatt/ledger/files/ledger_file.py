"""ledger.jsonl: a header, the chain's records in order, the closing state, and a checksum."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

from pydantic import ValidationError
from pydantic_core import from_json

from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state import genomes, records
from commonwatt.ledger.state.fields import Address, Struct, first_problem
from commonwatt.ledger.state.records import PartSettled, Record
from commonwatt.model.errors import InputError

FORMAT = 2
"""Format 1 has only the records and fields of version 1 of the contracts, and reads the same."""

_KINDS: dict[str, type[Record]] = {
    cls.kind: cls
    for module in (records, genomes)
    for cls in vars(module).values()
    if isinstance(cls, type) and issubclass(cls, Record) and "kind" in vars(cls)
}


class Header(Struct):
    """Where the records come from. The names are the file's own: none is on the chain."""

    kind: Literal["ledger"] = "ledger"
    format: Literal[1, 2] = 2
    chain_id: int
    address: Address
    labels: Labels


@dataclass(frozen=True)
class Damage:
    """A line that is no record, or a checksum that does not hold."""

    problem: str
    period: int | None = None
    member: int | None = None


class LedgerWriter:
    def __init__(self, file: BinaryIO, header: Header) -> None:
        self._file = file
        self._checksum = hashlib.sha256()
        self._write_line(header.model_dump_json())

    def write(self, record: Record) -> None:
        if not isinstance(record, PartSettled):
            self._write_line(f'{{"kind":"{record.kind}",{record.model_dump_json()[1:]}')

    def finish(self) -> None:
        self._write_line(f'{{"kind":"checksum","sha256":"{self._checksum.hexdigest()}"}}')

    def _write_line(self, text: str) -> None:
        line = text.encode() + b"\n"
        self._checksum.update(line)
        self._file.write(line)


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        fields = _fields(next(_lines(file), (0, b""))[1])
    if fields.get("kind") != "ledger":
        raise InputError(f"{path}: line 1: this is not the header of a ledger: name a run's folder")
    if fields.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{path}: line 1: format {fields.get('format')} is unknown: upgrade commonwatt"
        )
    try:
        return Header.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{path}: line 1: {first_problem(error)}: get a fresh copy") from None


def read_records(file: BinaryIO) -> Iterator[Record | Damage]:
    """Everything after the header."""
    checksum = hashlib.sha256()
    stated = None
    for place, (number, line) in enumerate(_lines(file)):
        fields = _fields(line)
        kind = fields.pop("kind", None)
        if stated is not None:
            yield Damage(f"line {number} follows the file's checksum")
        if kind == "checksum":
            stated = str(fields.get("sha256"))
            if stated != checksum.hexdigest():
                yield Damage("the file does not match its checksum: a line was changed or dropped")
        elif place > 0:
            yield _record(_KINDS.get(str(kind)), fields, number)
        checksum.update(line + b"\n")
    if stated is None:
        yield Damage("the file has no checksum: it was cut short")


def _record(kind: type[Record] | None, fields: dict[str, Any], number: int) -> Record | Damage:
    problem = "it is no record"
    if kind is not None:
        try:
            return kind.model_validate(fields)
        except ValidationError as error:
            problem = f"this {kind.kind} is damaged: {first_problem(error)}"
    period, member = (fields.get(key) for key in ("period", "member"))
    return Damage(
        f"line {number}: {problem}",
        period if isinstance(period, int) else None,
        member if isinstance(member, int) else None,
    )


def _lines(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Numbered, and the same whatever line ends or byte-order mark an editor left."""
    for number, line in enumerate(file, 1):
        if stripped := line.removeprefix(b"\xef\xbb\xbf").strip():
            yield number, stripped


def _fields(line: bytes) -> dict[str, Any]:
    try:
        fields = from_json(line)
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}
