"""books.sqlite by itself, as a neighbour is given it: the communities that it holds."""

from contextlib import suppress
from pathlib import Path

from commonwatt.ledger.chain.abi import VERSION, interface
from commonwatt.ledger.chain.block_store import DamagedError
from commonwatt.ledger.chain.file_node import FileNode
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.labels import Labels
from commonwatt.model.errors import InputError


def communities_in(path: Path) -> list[tuple[Deployment, Labels | None]]:
    """Oldest first: `retire` adds one. The members have names if a deployment file is beside it."""
    node = FileNode(path)
    labels = {}
    for file in sorted(path.parent.glob("*.json")):
        with suppress(InputError):
            if (deployed := DeploymentFile.read(file)).chain_id == node.chain_id:
                labels[deployed.address] = deployed.labels
    addresses = node.emitters(interface("Community", VERSION).topic("Linked"))
    if not addresses:
        raise DamagedError(path, "it holds no community")
    return [(Deployment.at(node, address), labels.get(address)) for address in addresses]
