"""The feeder's model, against which genomes are checked."""

from collections.abc import Sequence
from pathlib import Path

from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.chain.wallet import Sender
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.contracts.genome_pool import GenomePool


def network_model(path: Path, settings: Settings, members: Sequence[str]) -> bytes:
    """With a connection for each member that was ever admitted, in the order of their numbers."""
    if settings.grid is None:
        from commonwatt.grid.network import Network

        return Network.copper_plate(len(members)).to_bytes()
    from commonwatt.grid.feeder import open_feeder

    shared = [battery.name for battery in settings.batteries if battery.name]
    return open_feeder(settings.grid, path, members, shared).network.to_bytes()


def publish_network(deployment: Deployment, sender: Sender, network: bytes) -> None:
    for call in GenomePool(deployment).publish_network(network):
        sender.send(call)
