"""`DIR | --rpc URL --address ADDRESS`: where a command finds a community's records."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.ledger.chain.node_url import RPC_VARIABLE, node_url
from commonwatt.model.errors import InputError
from commonwatt.model.progress import Progress

if TYPE_CHECKING:
    from commonwatt.audit.sources import Audit
    from commonwatt.ledger.contracts.deployment import Deployment
    from commonwatt.ledger.files.labels import Labels

Folder = Annotated[
    Path | None,
    typer.Argument(
        metavar="[DIR]", help="A run's folder, or a deployment file.", show_default=False
    ),
]
Rpc = Annotated[
    str | None,
    typer.Option("--rpc", metavar="URL", help=f"A node of the chain. Or set {RPC_VARIABLE}."),
]
Address = Annotated[
    str | None, typer.Option("--address", metavar="ADDRESS", help="The Community contract.")
]


def connect(
    file: Path | None, rpc: str | None, address: str | None
) -> tuple["Deployment", "Labels | None"]:
    """The contracts that a deployment file, or a node and an address, name."""
    rpc = node_url(rpc)
    if (file is None) == (address is None) or (file is None and rpc is None):
        raise InputError(
            "name a run's folder or a deployment file, or give both --rpc and --address"
        )
    from commonwatt.ledger.chain.node import Node
    from commonwatt.ledger.contracts.deployment import Deployment
    from commonwatt.ledger.files.deployment_file import DeploymentFile

    if file is not None:
        deployed = DeploymentFile.read(file)
        return deployed.connect(rpc), deployed.labels
    assert rpc is not None
    assert address is not None
    return Deployment.at(Node.at(rpc), address), None


def is_on_node(path: Path | None) -> bool:
    return path is None or (path.suffix == ".json" and not path.is_dir())


def open_source(
    path: Path | None, rpc: str | None, address: str | None
) -> Callable[[Progress], "Audit"]:
    """A function that audits the source. On a node, each call reads only what is new."""
    if is_on_node(path):
        from commonwatt.audit.sources import NodeAudit

        return NodeAudit(*connect(path, rpc, address)).poll
    if rpc is not None or address is not None:
        raise InputError("name a run's folder, or give --rpc and --address, but not both")
    from commonwatt.reports.cross_check import audit_folder

    assert path is not None
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder: check the path")
    return lambda progress: audit_folder(path, progress)
