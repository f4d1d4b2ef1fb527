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
        metavar="[DIR]",
        help="A run's folder, a deployment file, or books.sqlite.",
        show_default=False,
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
    if file is not None and is_books(file):
        return _community_in(file, rpc, address)
    if (file is None) == (address is None) or (file is None and node_url(rpc) is None):
        raise InputError(
            "name a run's folder or a deployment file, or give both --rpc and --address"
        )
    from commonwatt.ledger.chain.node import Node
    from commonwatt.ledger.contracts.deployment import Deployment
    from commonwatt.ledger.files.deployment_file import DeploymentFile

    if file is not None:
        deployed = DeploymentFile.read(file)
        return deployed.connect(rpc), deployed.labels
    assert address is not None
    return Deployment.at(Node.at(str(node_url(rpc))), address), None


def _community_in(
    books: Path, rpc: str | None, address: str | None
) -> tuple["Deployment", "Labels | None"]:
    """The one with the address, or else the newest."""
    from commonwatt.ledger.files.books_file import communities_in

    if rpc is not None:
        raise InputError(f"--rpc: these books are in {books}, and on no node: leave it out")
    for deployment, labels in reversed(communities_in(books)):
        if address is None or deployment.address == address.lower():
            return deployment, labels
    raise InputError(f"{books}: it holds no community at {address}: leave --address out")


def is_books(path: Path) -> bool:
    return path.suffix == ".sqlite" and not path.is_dir()


def books_path(path: Path | None) -> Path | None:
    """The file that holds the chain, where a source has one."""
    from commonwatt.ledger.files.deployment_file import DeploymentFile

    if path is None or not is_on_node(path):
        return None
    return path if is_books(path) else DeploymentFile.read(path).books_path


def is_on_node(path: Path | None) -> bool:
    """Whether it names a chain, on a node or in a file, and not a finished run."""
    return path is None or (path.suffix in (".json", ".sqlite") and not path.is_dir())


def open_source(
    path: Path | None, rpc: str | None, address: str | None, retry_seconds: float | None = None
) -> Callable[[Progress], "Audit"]:
    """A function that audits the source. On a node, each call reads only what is new."""
    if is_on_node(path):
        from commonwatt.audit.sources import NodeAudit
        from commonwatt.ledger.files.openings_file import OpeningsFile

        deployment, labels = connect(path, rpc, address)
        deployment.node.retry_seconds = retry_seconds or deployment.node.retry_seconds
        openings = OpeningsFile.beside(path or Path(), deployment)
        return NodeAudit(deployment, labels, openings=openings).poll
    if rpc is not None or address is not None:
        raise InputError("name a run's folder, or give --rpc and --address, but not both")
    from commonwatt.reports.cross_check import audit_folder

    assert path is not None
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder: check the path")
    return lambda progress: audit_folder(path, progress)
