"""`commonwatt deploy`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from commonwatt.cli import books as shared
from commonwatt.cli import options, source
from commonwatt.ledger.chain.node_url import RPC_VARIABLE, node_url
from commonwatt.model.errors import InputError

_log = logging.getLogger(__name__)


def deploy(
    community: options.CommunityFile,
    rpc: source.Rpc = None,
    key: shared.KeyPath = None,
    market: options.Market = None,
    first_day: options.FirstDay = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Default: {shared.DEPLOYMENT} beside the settings."),
    ] = None,
    allow_public: Annotated[
        bool, typer.Option("--allow-public", help="Accept a chain that anyone can read.")
    ] = False,
) -> None:
    """Deploy a community's contracts, admit its members, and write a deployment file.

    It starts with the meter files' first day, or today if there are none.
    """
    from commonwatt.admin import deploying
    from commonwatt.admin.specification import specify
    from commonwatt.ledger.chain.node import Node

    url = node_url(rpc)
    if not url:
        raise InputError(f"name a node with --rpc URL, or in {RPC_VARIABLE}")
    spec = specify(community, market, first_day)
    file = out or community.parent / shared.DEPLOYMENT
    node = Node.at(url)
    if not allow_public:
        deploying.require_private(node)
    deploying.require_free(file)
    deployer = shared.unlock(key, community)
    deployed = deploying.describe(deploying.deploy_community(node, deployer, spec), spec, url)
    print(f"Deployed {shared.shown(deployed.address)} on chain {deployed.chain_id}.", flush=True)
    deploying.save(file, deployed)
    shared.print_terms(shared.open_books(file, url))
    print(f"Wrote {file}. Back it up: the members' names are not on the chain.")
    if deployed.rpc is None:
        _log.warning(
            "the node's URL may hold a secret, so it is not in the file: keep it in %s",
            RPC_VARIABLE,
        )
