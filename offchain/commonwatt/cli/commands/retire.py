"""`commonwatt retire`"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import books as shared
from commonwatt.cli import options
from commonwatt.cli.asking import agrees, warn_of
from commonwatt.ledger.chain.node_url import node_url
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.admin.books import Books
    from commonwatt.ledger.chain.keys import Key

SUCCESSOR = "successor.json"


def retire(
    first_day: options.FirstDay = None,
    market: options.Market = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Default: {SUCCESSOR} beside the deployment."),
    ] = None,
    yes: shared.Yes = False,
    community: shared.CommunityPath = None,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Move the members and balances to new contracts, on the terms in community.toml.

    That is how to change what is fixed for good. Run it again after an interruption, or after a
    late correction in the old books: it carries over what is left.
    """
    from commonwatt.admin import deploying, succession
    from commonwatt.inputs.doubts import doubtful_prices

    old, file = shared.open_books(deployment, rpc), out or deployment.parent / SUCCESSOR
    signer = shared.unlock(key, deployment)
    is_new = not os.path.lexists(file)
    if is_new:
        path = community or deployment.parent / shared.COMMUNITY
        spec = succession.specify_successor(old, path, market, first_day)
        old.require_role(signer, "operator", "deploy a successor")
        deploying.require_free(file)
        if old.is_in_file and file.resolve().parent != deployment.resolve().parent:
            raise InputError(f"--out: the successor shares the books: put it beside {deployment}")
        warn_of(doubtful_prices(path, spec.settings))
        if not agrees(f"End {deployment} on {old.moment(spec.terms.genesis)}, for good?", yes):
            print("Nothing was changed.")
            return
        node, pending = old.deployment.node, old.pending
        address = deploying.deploy_community(node, signer, spec, pending=pending).address
        print(f"Deployed the successor {shared.shown(address)}.", flush=True)
        deploying.save(file, old.deployed.model_copy(update={"address": address}))
    new = shared.open_books(file, None if old.is_in_file else node_url(rpc) or old.deployed.rpc)
    succession.require_successor(old, new)
    shared.print_terms(new)
    succession.close(old, new, signer)
    _move_money(old, new, signer)
    print(f"From {new.moment(new.terms.genesis)} the books are those of {file}.")
    if is_new:
        print(f"Keep {deployment} for the time before, and pass both files on.")


def _move_money(old: "Books", new: "Books", signer: "Key") -> None:
    from commonwatt.admin import deposits, succession
    from commonwatt.reports.wording import count

    if old.mirror.token is None and new.mirror.token is None:
        if left := succession.carry_balances(old, new, signer):
            print(f"Still to carry over: {count(left, 'balance')}. The treasurer runs this next.")
        else:
            print("Every balance is carried over.")
    elif old.mirror.token == new.mirror.token:
        for name, nano in succession.move_tokens(old, new, signer).items():
            print(f"Moved {deposits.exact_money(old, nano)} of {name}.")
        print(
            "Only its owner can move an account's tokens. Each runs this command, once the last "
            f"day of {old.file} is settled, and again when its bills are final."
        )
    else:
        print(
            f"The way to pay has changed, so the balances stay in {old.file} until they are paid."
        )
