"""The options and the output that the commands on a deployed community share."""

import re
import sys
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli.console import progress_bar
from commonwatt.ledger.chain.node_url import RPC_VARIABLE

if TYPE_CHECKING:
    from commonwatt.admin.books import Books, Scope
    from commonwatt.ledger.chain.keys import Key

DEPLOYMENT, KEY, COMMUNITY = Path("deployment.json"), Path("key.json"), Path("community.toml")
BOOKS = "books.sqlite"

until_exit = ExitStack()
"""What a command holds until it ends. `main` leaves it."""


def address(text: str) -> str:
    from commonwatt.inputs.settings.deployment import checked_address

    try:
        return checked_address(text)
    except ValueError as error:
        # The text is not repeated: it may be a private key, pasted by mistake.
        raise typer.BadParameter(f"it {error}".removesuffix(", between quotes")) from None


def positive_number(text: str) -> Decimal:
    if not re.fullmatch(r"[0-9]{1,15}(\.[0-9]{1,9})?", text) or not Decimal(text):
        raise typer.BadParameter(f"{text!r} is no number above zero: write it like 12.50")
    return Decimal(text)


DeploymentPath = Annotated[
    Path, typer.Option("--deployment", metavar="FILE", help="The file that `deploy` wrote.")
]
KeyPath = Annotated[
    Path | None,
    typer.Option(
        "--key", metavar="FILE", help=f"The keystore. Default: {KEY} beside the deployment."
    ),
]
CommunityPath = Annotated[
    Path | None,
    typer.Option(
        "--community", metavar="FILE", help=f"Default: {COMMUNITY} beside the deployment."
    ),
]
Rpc = Annotated[
    str | None,
    typer.Option("--rpc", metavar="URL", help=f"A node, if not the file's. Or set {RPC_VARIABLE}."),
]
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask, even at a terminal.")]
Downloads = Annotated[list[Path], typer.Argument(metavar="FILE...", help="The meter downloads.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Only show what would change. It needs no key.")
]
ReplaceTariffs = Annotated[
    bool,
    typer.Option(
        "--replace-tariffs",
        help="Correct the published prices and shares of these days to those in the settings.",
    ),
]


def open_books(
    deployment: Path, rpc: str | None, to_write: bool = True, scope: "Scope" = "all"
) -> "Books":
    """To write to books in a file, it waits for its turn, and backs them up when it ends.

    To write to books on a node, it waits for the transactions of interrupted commands.
    """
    from commonwatt.admin.books import Books
    from commonwatt.admin.safekeeping import safekeeping
    from commonwatt.ledger.files.deployment_file import DeploymentFile

    if to_write and deployment.exists() and (file := DeploymentFile.read(deployment).books_path):
        until_exit.enter_context(safekeeping(file))
    if sys.stderr.isatty():
        with progress_bar() as progress:
            books = Books(deployment, rpc, progress, scope)
    else:
        books = Books(deployment, rpc, scope=scope)
    if to_write and books.mirror.is_private and not books.is_in_file:
        # The chain cannot give the readings back, so their file is looked after as books are.
        until_exit.enter_context(safekeeping(books.openings.path))
        books.refresh()
    if to_write:
        until_exit.enter_context(books.pending)
        books.wait_for_pending()
    return books


def unlock(key: Path | None, beside: Path) -> "Key":
    from commonwatt.ledger.files.keystore import load_key

    return load_key(key or beside.parent / KEY)


def shown(address: str) -> str:
    """With its checksum, so that a slip is caught when it is typed in again."""
    from eth_utils.address import to_checksum_address

    return to_checksum_address(address)


def print_terms(books: "Books") -> None:
    from commonwatt.admin.terms_text import roles_in_words, terms_in_words

    for name, fact in (
        terms_in_words(books.mirror) | roles_in_words(books.mirror, books.now)
    ).items():
        print(f"  {name:<16} {fact}")
