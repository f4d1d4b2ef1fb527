"""`commonwatt keys`"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from commonwatt.cli import books as shared


def new(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where it goes.")] = shared.KEY,
) -> None:
    """Make a key, store it encrypted, and print its address.

    The passphrase is asked for, or taken from COMMONWATT_PASSPHRASE or from the file that
    COMMONWATT_PASSPHRASE_FILE names.
    """
    from commonwatt.ledger.files.keystore import new_keystore

    print(shared.shown(new_keystore(file).address))
    typer.echo(f"Wrote {file}. Back it up with its passphrase: neither can be recovered.", err=True)


def hand_over(
    role: Annotated[
        Literal["operator", "provider", "treasurer", "grid_payee", "community_payee"],
        typer.Argument(help="A role that the key holds."),
    ],
    holder: Annotated[
        str, typer.Argument(metavar="ADDRESS", parser=shared.address, help="Its new holder.")
    ],
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Give a role to another key. Until that key has used it, you can hand it over again."""
    from commonwatt.admin import roles
    from commonwatt.admin.books import ROLE_TITLES
    from commonwatt.reports.wording import count

    books = shared.open_books(deployment, rpc)
    signer = shared.unlock(key, deployment)
    moved = roles.hand_over(books, signer, role, holder)
    print(f"{shared.shown(holder)} is now {ROLE_TITLES[role]}.")
    if books.terms.version > 1 and holder != signer.address:
        print("Until that key is used, for 90 days at most, this one can hand the role over again.")
    if moved:
        print(f"It also acts for the {count(len(moved), 'member')} that the old key acted for.")


def register(app: typer.Typer) -> None:
    keys = typer.Typer(help="Make a key, or hand a role on to another.", no_args_is_help=True)
    keys.command()(new)
    keys.command()(hand_over)
    app.add_typer(keys, name="keys")
