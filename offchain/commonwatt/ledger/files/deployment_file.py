"""The deployment file: where a community's contracts are, and its members' names. No secret."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, PrivateAttr, ValidationError

from commonwatt.inputs.files import decode, read_bytes
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.node_url import RPC_VARIABLE, node_url
from commonwatt.ledger.contracts.deployment import Deployment, require_open
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state.fields import Address, Struct, first_problem
from commonwatt.model.errors import InputError

_DAEMON_TIMEOUT_SECONDS = 20
_DAEMON_RETRY_SECONDS = 2
"""It outlasts a limit on requests a second, which would else end each long reading halfway."""
_LIMIT_BYTES = 2**22


class Retirement(Struct):
    successor: Address
    time: int
    """From when the successor bills."""


class DeploymentFile(Struct):
    format: Literal[1, 2] = 1
    """Only the file of a retired deployment, or of books in a file, needs format 2."""
    rpc: str | None
    """The node that it was deployed through, unless that URL might hold a secret."""
    books: str | None = Field(default=None, exclude_if=lambda value: value is None)
    """In place of a node: the file that holds the chain, relative to this one."""
    chain_id: int
    address: Address
    labels: Labels
    retired: Retirement | None = Field(default=None, exclude_if=lambda value: value is None)
    _path: Path | None = PrivateAttr(None)

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            deployed = cls.model_validate_json(decode(path, read_bytes(path, _LIMIT_BYTES)))
        except ValidationError as error:
            raise InputError(
                f"{path}: {first_problem(error)}: name the file that `commonwatt deploy` wrote"
            ) from None
        deployed._path = path
        return deployed

    @property
    def books_path(self) -> Path | None:
        return None if self.books is None else (self._path or Path()).parent / self.books

    def connect(self, rpc: str | None = None, is_daemon: bool = False) -> Deployment:
        """To its books; or through `rpc`, else the environment's node, else the file's node.

        A daemon waits less for an answer, and soon leaves it to its loop to try again.
        """
        if self.books_path is not None and is_daemon:
            raise InputError(
                f"{self.books_path}: a live market cannot keep its books in a file: bill them with "
                "`commonwatt bill`, or deploy on a node with --rpc"
            )
        if self.books_path is not None:
            return self._open(self.books_path, rpc)
        url = node_url(rpc) or self.rpc
        if url is None:
            raise InputError(
                f"the deployment file names no node: give one with --rpc or {RPC_VARIABLE}"
            )
        node = Node.at(url, _DAEMON_TIMEOUT_SECONDS) if is_daemon else Node.at(url)
        if is_daemon:
            node.retry_seconds = _DAEMON_RETRY_SECONDS
        if node.chain_id != self.chain_id:
            raise InputError(
                f"{node.name}: this is chain {node.chain_id}, but the contracts are on chain "
                f"{self.chain_id}: name a node of that chain"
            )
        log_copy = self._path and self._path.with_suffix(".cache")
        deployment = replace(Deployment.at(node, self.address), log_copy=log_copy)
        if is_daemon:
            require_open(deployment)
        return deployment

    def _open(self, books: Path, rpc: str | None) -> Deployment:
        from commonwatt.ledger.chain.file_node import FileNode

        if rpc is not None:
            raise InputError(f"--rpc: these books are in {books}, and on no node: leave it out")
        node = FileNode(books)
        if node.chain_id != self.chain_id:
            raise InputError(
                f"{books}: these are other books than the deployment file names: put the two "
                "files of one community together"
            )
        return Deployment.at(node, self.address)
