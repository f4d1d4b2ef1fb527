"""Where an earlier audit ended clean, so that the monthly one need not grow with the years."""

from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Literal, Self

from pydantic import ValidationError

from commonwatt.inputs.staging import write_durably
from commonwatt.ledger.state.fields import Address, Hash, Struct


class Bookmark(Struct):
    format: Literal[1] = 1
    program: str
    """The version that audited. A later one may check more, so it starts afresh."""
    address: Address
    block_hash: Hash
    """It vouches for the records only while the chain holds this block."""
    records: int

    @classmethod
    def at(cls, address: str, block_hash: bytes, records: int) -> Self:
        program = metadata.version("commonwatt")
        return cls(program=program, address=address, block_hash=block_hash, records=records)

    @classmethod
    def beside(cls, deployment: Path) -> Self | None:
        """Without it an audit only takes longer, so one that cannot be read counts as none."""
        with suppress(OSError, ValidationError):
            bookmark = cls.model_validate_json(_path(deployment).read_bytes())
            if bookmark.program == metadata.version("commonwatt"):
                return bookmark
        return None

    def keep_beside(self, deployment: Path) -> None:
        if self != self.beside(deployment):
            write_durably(_path(deployment), self.model_dump_json(indent=2) + "\n")


def _path(deployment: Path) -> Path:
    return deployment.with_suffix(".audited.json")
