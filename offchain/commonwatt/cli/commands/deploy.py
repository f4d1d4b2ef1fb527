"""`commonwatt deploy`"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import books as shared
from commonwatt.cli import options, source
from commonwatt.ledger.chain.node_url import RPC_VARIABLE, node_url
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.admin.specification import Specification
    from commonwatt.ledger.state.terms import Roles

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
    _show(spec, deploying.roles_of(spec, deployer.address))
    print(f"Wrote {file}. Back it up: the members' names are not on the chain.")
    if deployed.rpc is None:
        _log.warning(
            "the node's URL may hold a secret, so it is not in the file: keep it in %s",
            RPC_VARIABLE,
        )


def _show(spec: "Specification", roles: "Roles") -> None:
    from datetime import datetime

    from commonwatt.ledger.chain.keys import NO_ADDRESS
    from commonwatt.reports import wording

    settings, terms, stated = spec.settings, spec.terms, spec.settings.deployment
    low, high, fee = map(
        wording.price, (terms.min_price_micro, terms.max_price_micro, terms.max_fee_micro)
    )
    facts = {
        "market": spec.market,
        "start": wording.moment(datetime.fromtimestamp(terms.genesis, settings.timezone)),
        "members": f"{len(spec.applicants):,}, with room for {terms.max_members:,}",
        "readings": f"awaited for {wording.duration(terms.reading_window)}, then open to "
        f"correction for {wording.duration(terms.correction_window)}",
        "tariffs": f"{low} to {high} {settings.currency} per kWh, with a fee of up to {fee}",
        "grid's energy": "billed by each member's retailer"
        if settings.settlement.grid_billed_by == "retailer"
        else "billed by the community, which pays the supplier",
        "payment": f"in the token {stated.token}" if stated.token else "by bank transfer",
    }
    for role, holder in roles:
        facts[role] = "none" if holder == NO_ADDRESS else shared.shown(holder)
    for name, fact in facts.items():
        print(f"  {name:<16} {fact}")


def register(app: typer.Typer) -> None:
    app.command()(deploy)
