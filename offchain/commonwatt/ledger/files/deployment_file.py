"""The deployment file: where a community's contracts are, and its members' names. No secret."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError

from commonwatt.inputs.files import decode, read_bytes
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.node_url import RPC_VARIABLE, node_url
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state.fields import Address, Struct, first_problem
from commonwatt.model.errors import InputError

_LIMIT_BYTES = 2**22


class Retirement(Struct):
    successor: Address
    time: int
    """From when the successor bills."""


class DeploymentFile(Struct):
    format: Literal[1, 2] = 1
    """Only the file of a retired deployment needs format 2."""
    rpc: str | None
    """The node that it was deployed through, unless that URL might hold a secret."""
    chain_id: int
    address: Address
    labels: Labels
    retired: Retirement | None = Field(default=None, exclude_if=lambda value: value is None)

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(decode(path, read_bytes(path, _LIMIT_BYTES)))
        except ValidationError as error:
            raise InputError(
                f"{path}: {first_problem(error)}: name the file that `commonwatt deploy` wrote"
            ) from None

    def connect(self, rpc: str | None = None, timeout_seconds: float = 120) -> Deployment:
        """Through `rpc`, else the environment's node, else the file's node."""
        url = node_url(rpc) or self.rpc
        if url is None:
            raise InputError(
                f"the deployment file names no node: give one with --rpc or {RPC_VARIABLE}"
            )
        node = Node.at(url, timeout_seconds)
        if node.chain_id != self.chain_id:
            raise InputError(
                f"{node.name}: this is chain {node.chain_id}, but the contracts are on chain "
                f"{self.chain_id}: name a node of that chain"
            )
        return Deployment.at(node, self.address)
