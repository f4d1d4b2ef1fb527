"""`commonwatt deploy`"""

import logging
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import books as shared
from commonwatt.cli import options, source
from commonwatt.cli.asking import at_terminal, check_with_user, require_yes
from commonwatt.ledger.chain.node_url import RPC_VARIABLE, node_url

if TYPE_CHECKING:
    from commonwatt.admin.specification import Specification
    from commonwatt.ledger.chain.keys import Key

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
        bool,
        typer.Option("--allow-public", help="Accept a chain that anyone can read for open books."),
    ] = False,
) -> None:
    """Open a community's books: deploy its contracts, and admit its members.

    With no node, the books are the file books.sqlite. They start with the meter files' first day,
    or today if there are none.
    """
    from commonwatt.admin import deploying
    from commonwatt.admin.private.exposure import what_is_public
    from commonwatt.admin.specification import specify
    from commonwatt.inputs.doubts import doubtful_prices, doubtful_terms
    from commonwatt.inputs.load import load_settings

    url, file = node_url(rpc), out or community.parent / shared.DEPLOYMENT
    settings = load_settings(community)
    spec = specify(community, market or settings.market or (None if url else "pool"), first_day)
    deploying.require_free(file)
    doubts = [*doubtful_prices(community, settings), *doubtful_terms(community, settings)]
    key = key or community.parent / shared.KEY
    if settings.deployment.private:
        print(what_is_public(settings), flush=True)
    if url:
        _on_node(spec, url, allow_public, doubts, key, file)
    else:
        _in_file(spec, doubts, key, file)


def _on_node(
    spec: "Specification", url: str, allow_public: bool, doubts: list[str], key: Path, file: Path
) -> None:
    from commonwatt.admin import deploying
    from commonwatt.ledger.chain.node import Node
    from commonwatt.ledger.chain.pending import Pending

    node = Node.at(url)
    if not (allow_public or spec.settings.deployment.private):
        deploying.require_permissioned(
            node,
            "set private = true under [deployment], use a permissioned network, or pass "
            "--allow-public if all members agree",
        )
    elif not allow_public and (name := deploying.PUBLIC_CHAINS.get(node.chain_id)):
        doubts = [*doubts, f"{node.name}: this is {name}, which anyone can read"]
    check_with_user(doubts, "Deploy all the same?")
    deployer = _key(key, make_unasked=False)
    with Pending.beside(file) as pending:
        deployment = deploying.deploy_community(node, deployer, spec, pending=pending)
        deployed = deploying.describe(deployment, spec, url)
        print(f"Deployed {shared.shown(deployed.address)} on chain {node.chain_id}.", flush=True)
        deploying.save(file, deployed)
    shared.print_terms(shared.open_books(file, url))
    print(f"Wrote {file}. Back it up: the members' names are not on the chain.")
    if deployed.rpc is None:
        _log.warning(
            "the node's URL may hold a secret, so it is not in the file: keep it in %s",
            RPC_VARIABLE,
        )


def _in_file(spec: "Specification", doubts: list[str], key: Path, file: Path) -> None:
    from commonwatt.admin import deploying
    from commonwatt.admin.safekeeping import BACKUPS
    from commonwatt.model.month import Month

    path = file.parent / shared.BOOKS
    deploying.require_no_books(path)
    check_with_user([*doubts, *deploying.doubts_on_a_file(spec)], "Open the books all the same?")
    deploying.save(file, deploying.deploy_in_file(path, _key(key, make_unasked=True), spec))
    books = shared.open_books(file, None)
    print(f"Opened the books in {path}, on these terms:")
    shared.print_terms(books)
    print(f"Wrote {file}. Each command that changes the books leaves a copy in {BACKUPS}.")
    month = Month.at(books.terms.genesis, books.zone)
    downloads = [str(spec.path.parent / entry.file) for entry in spec.settings.meters]
    command = ["commonwatt", "bill", *(downloads if 0 < len(downloads) < 4 else ["FILE..."])]
    command += ["--month", str(month), "--out", str(file.parent / str(month))]
    command += ["--deployment", str(file)] * (file != shared.DEPLOYMENT)
    print(f"Next: {shlex.join(command)}")


def _key(path: Path, make_unasked: bool) -> "Key":
    from commonwatt.ledger.files.keystore import load_key, new_keystore

    if os.path.lexists(path) or not (at_terminal() or make_unasked):
        return load_key(path)
    if at_terminal():
        require_yes(f"The books are signed with a key, and {path} does not exist. Make one?", True)
    key = new_keystore(path)
    print(f"Made the key {path}. Keep its passphrase safe: without it, nothing can be billed.")
    return key
