"""`commonwatt audit`"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.audit.verdict import Finding, Verdict
from commonwatt.cli import options, source
from commonwatt.cli.console import progress_bar
from commonwatt.model.errors import InputError
from commonwatt.model.progress import Progress

if TYPE_CHECKING:
    from commonwatt.audit.audited_ledger import AuditedLedger
    from commonwatt.ledger.contracts.deployment import Deployment

_SHOWN = 40


class _PrivateFiles:
    """What a member or an auditor has of private books beside their chain."""

    def __init__(self, receipt: Path | None, downloads: list[Path], openings: Path | None) -> None:
        from commonwatt.ledger.files.receipt_file import Receipt

        if openings is not None and not openings.is_file():
            raise InputError(f"{openings}: there is no such file: check the path")
        self._receipt = receipt and Receipt.read(receipt)
        self._downloads, self._openings = downloads, openings

    def require_among(self, deployments: list["Deployment"]) -> None:
        private = [one for one in deployments if one.links.is_private]
        if self._openings and not private:
            raise InputError("--openings: these books are open, and hold their readings themselves")
        if self._receipt and not any(map(self._receipt.is_from, private)):
            raise InputError(
                f"--receipt: it is from other books, at {self._receipt.address} on chain "
                f"{self._receipt.chain_id}: audit those"
            )

    def check(self, deployment: "Deployment", ledger: "AuditedLedger") -> Iterator[Verdict]:
        if self._receipt and self._receipt.is_from(deployment):
            from commonwatt.admin.private.receipts import check_receipt

            yield check_receipt(ledger, self._receipt, self._downloads)
        if self._openings and deployment.links.is_private:
            from commonwatt.audit.openings import check_file
            from commonwatt.ledger.files.openings_file import OpeningsFile

            yield check_file(ledger, OpeningsFile(self._openings, deployment))


def _hash(text: str) -> bytes:
    """Copied from paper or a PDF, it may have been broken over lines."""
    digits = "".join(text.lower().split()).removeprefix("0x")
    if not re.fullmatch("[0-9a-f]{64}", digits):
        raise InputError("--expect: give a block's hash, 0x and 64 digits, as a statement has it")
    return bytes.fromhex(digits)


def audit(
    folder: source.Folder = None,
    rpc: source.Rpc = None,
    address: source.Address = None,
    as_json: options.AsJson = False,
    expect: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HASH", help="Fail unless the chain holds this block. May be repeated."
        ),
    ] = None,
    receipt: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Of private books: also check a member's receipt."),
    ] = None,
    download: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Compare the receipt with this meter download. May be repeated."
        ),
    ] = None,
    openings: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Of private books: also check every reading in openings.sqlite."
        ),
    ] = None,
) -> None:
    """Check every signature, proof, auction and bill. Exit 1 on a fault."""
    expected = list(map(_hash, expect or ()))
    if download and not receipt:
        raise InputError("--download: it is compared with a receipt: name that with --receipt")
    with progress_bar() as progress:
        if source.is_on_node(folder):
            files = _PrivateFiles(receipt, download or [], openings)
            verdict = _audit_chain(folder, rpc, address, expected, files, progress)
        elif expected or receipt or openings:
            flag = "--expect" if expected else "--receipt" if receipt else "--openings"
            raise InputError(f"{flag}: {folder} has no blocks: name books.sqlite or a deployment")
        else:
            verdict = source.open_source(folder, rpc, address)(progress).verdict
    if as_json:
        print(json.dumps(verdict.as_json(), indent=2))
    else:
        _show(verdict)
    if not verdict.clean:
        raise typer.Exit(1)


def _audit_chain(
    file: Path | None,
    rpc: str | None,
    address: str | None,
    expected: list[bytes],
    files: _PrivateFiles,
    bar: Progress,
) -> Verdict:
    from commonwatt.audit.chain import audit_chain
    from commonwatt.ledger.chain.block_store import DamagedError

    try:
        if file is not None and source.is_books(file) and rpc is None and address is None:
            from commonwatt.ledger.files.books_file import communities_in

            communities = communities_in(file)
        else:
            communities = [source.connect(file, rpc, address)]
        files.require_among([deployment for deployment, _ in communities])
        return audit_chain(communities, expected, bar, files.check)
    except DamagedError as error:
        return Verdict((Finding(str(error)),), {}, (), ())


def _show(verdict: Verdict) -> None:
    count = len(verdict.findings)
    if verdict.clean:
        print("The audit is clean.")
    else:
        print(f"The audit found {count:,} discrepanc{'y' if count == 1 else 'ies'}:")
    for finding in verdict.findings[:_SHOWN]:
        print(f"  {finding}")
    if count > _SHOWN:
        print(f"  and {count - _SHOWN:,} more, which --json lists")
    checked = ", ".join(f"{kind} {number:,}" for kind, number in verdict.checked.items())
    print(f"Checked: {checked or 'nothing has happened yet'}.")
    for heading, lines in (("Worth knowing:", verdict.notes), ("It cannot prove:", verdict.limits)):
        if lines:
            print(heading, *(f"  - {line}" for line in lines), sep="\n")
