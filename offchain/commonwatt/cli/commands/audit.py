"""`commonwatt audit`"""

import json

import typer

from commonwatt.audit.verdict import Verdict
from commonwatt.cli import options, source
from commonwatt.cli.console import progress_bar

_SHOWN = 40


def audit(
    folder: source.Folder = None,
    rpc: source.Rpc = None,
    address: source.Address = None,
    as_json: options.AsJson = False,
) -> None:
    """Check every signature, replay the auction and recompute every bill. Exit 1 on a fault."""
    with progress_bar() as progress:
        verdict = source.open_source(folder, rpc, address)(progress).verdict
    if as_json:
        print(json.dumps(verdict.as_json(), indent=2))
    else:
        _show(verdict)
    if not verdict.clean:
        raise typer.Exit(1)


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
