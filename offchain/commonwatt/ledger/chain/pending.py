"""A command's transactions, noted on the disk before they are sent.

A command that is run again after an interruption finds them there, and carries on with them.
"""

import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from commonwatt.inputs.staging import write_durably
from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.node import Node
from commonwatt.model.errors import InputError

_PAUSE_SECONDS = 0.25

_log = logging.getLogger(__name__)


class Transaction(BaseModel, ser_json_bytes="hex", val_json_bytes="hex"):
    """One call under one nonce. Of all the attempts to send it, one can be mined at most."""

    format: Literal[1] = 1
    sender: str
    nonce: int
    call: Call
    once: bool
    """The chain would take it twice, so it stays noted until its command has reported it."""
    gas_price: int = 0
    attempts: list[bytes] = []
    """Their hashes."""

    @property
    def file_name(self) -> str:
        return f"{self.sender[2:10]}-{self.nonce}-{keccak(self.call.data).hex()[:8]}.json"


class Pending:
    """Used as a context around a command. Without a folder it notes nothing."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._own: dict[str, Transaction] = {}
        self._stuck: dict[str, int] = {}
        self.earlier = [_read(path) for path in sorted(folder.glob("*.json"))] if folder else []
        """Those of interrupted commands."""

    @classmethod
    def beside(cls, deployment_file: Path) -> Self:
        return cls(deployment_file.with_suffix(".pending"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or (isinstance(error, SystemExit) and not error.code):
            for transaction in list(self._own.values()):
                self.forget(transaction)
        elif self._own and self._folder:
            _log.warning(
                "transaction 0x%s was sent, and may count: run the same command again, which "
                "carries on with it and sends no second",
                [*self._own.values()][-1].attempts[-1].hex(),
            )

    def sent_once(self, sender: str) -> list[Call]:
        return [one.call for one in self.earlier if one.once and one.sender == sender]

    def claim(self, sender: str, call: Call) -> Transaction | None:
        """The transaction in which an interrupted command sent this call."""
        for one in self.earlier:
            if one.once and (one.sender, one.call) == (sender, call):
                self.earlier.remove(one)
                self._own[one.file_name] = one
                return one
        return None

    def wait(self, node: Node) -> None:
        """Let what interrupted commands sent be mined, so that a new one does not plan it again."""
        deadline = time.monotonic() + node.patience_seconds
        for one in list(self.earlier):
            while (is_stuck := node.nonce(one.sender) == one.nonce) and time.monotonic() < deadline:
                time.sleep(_PAUSE_SECONDS)
            if is_stuck:
                self._stuck[one.sender] = one.nonce
            elif not one.once:
                self.forget(one)

    def next_nonce(self, node: Node, sender: str) -> int:
        """That of a stuck transaction, even if it was mined after this command made its plan."""
        return self._stuck.pop(sender) if sender in self._stuck else node.nonce(sender)

    def note(self, transaction: Transaction) -> None:
        if self._folder is None:
            return
        self._own[transaction.file_name] = transaction
        try:
            write_durably(self._folder / transaction.file_name, transaction.model_dump_json())
        except (OSError, InputError):
            _log.warning(
                "%s: cannot write here: if this command is interrupted, check what it did before "
                "you run it again",
                self._folder,
            )
            self._folder = None

    def note_mined(self, mined: Transaction) -> None:
        """Any other with its nonce can never be mined now."""
        if self._stuck.get(mined.sender) == mined.nonce:
            del self._stuck[mined.sender]
        for one in [*self.earlier, *self._own.values()]:
            is_kept = one is mined and one.once
            if (one.sender, one.nonce) == (mined.sender, mined.nonce) and not is_kept:
                self.forget(one)

    def forget(self, transaction: Transaction) -> None:
        if self._folder is not None:
            self._own.pop(transaction.file_name, None)
            self.earlier = [one for one in self.earlier if one is not transaction]
            with suppress(OSError):
                (self._folder / transaction.file_name).unlink()
                self._folder.rmdir()


def _read(path: Path) -> Transaction:
    try:
        return Transaction.model_validate_json(path.read_bytes())
    except ValidationError:
        raise InputError(
            f"{path}: this note of a transaction cannot be read: check what the last command did, "
            "and then delete it"
        ) from None
