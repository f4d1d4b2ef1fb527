"""`commonwatt audit`"""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from commonwatt.audit.verdict import Finding, Verdict
from commonwatt.cli import options, source
from commonwatt.cli.console import progress_bar
from commonwatt.model.errors import InputError
from commonwatt.model.progress import Progress

_SHOWN = 40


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
) -> None:
    """Check every signature, replay the auction and recompute every bill. Exit 1 on a fault."""
    expected = list(map(_hash, expect or ()))
    with progress_bar() as progress:
        if source.is_on_node(folder):
            verdict = _audit_chain(folder, rpc, address, expected, progress)
        elif expected:
            raise InputError(f"--expect: {folder} has no blocks: name books.sqlite or a deployment")
        else:
            verdict = source.open_source(folder, rpc, address)(progress).verdict
    if as_json:
        print(json.dumps(verdict.as_json(), indent=2))
    else:
        _show(verdict)
    if not verdict.clean:
        raise typer.Exit(1)


def _audit_chain(
    file: Path | None, rpc: str | None, address: str | None, expected: list[bytes], bar: Progress
) -> Verdict:
    from commonwatt.audit.chain import audit_chain
    from commonwatt.ledger.chain.block_store import DamagedError

    try:
        if file is not None and source.is_books(file) and rpc is None and address is None:
            from commonwatt.ledger.files.books_file import communities_in

            return audit_chain(communities_in(file), expected, bar)
        return audit_chain([source.connect(file, rpc, address)], expected, bar)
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
