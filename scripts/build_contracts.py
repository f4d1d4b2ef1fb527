"""Compile contracts/ into the form that the package ships: `python -m scripts.build_contracts`."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import solcx
from solcx.exceptions import SolcError

ROOT = Path(__file__).resolve().parent.parent
COMPILED = ROOT / "offchain/commonwatt/ledger/compiled"

SETTINGS = {
    # Ganache lacks MCOPY: a later target deploys there, and then fails when it is called.
    "evmVersion": "shanghai",
    "viaIR": True,
    "optimizer": {"enabled": True, "runs": 10_000},
    # With no hash of the sources in the code, a changed comment changes no deployment.
    "metadata": {"appendCBOR": False},
}
OUTPUTS = ["abi", "evm.bytecode.object"]


def compile_contracts(sources: Iterable[Path]) -> dict[str, dict[str, Any]]:
    """The deployable contract of each file, by its name. A warning in our code is an error."""
    texts = {path.relative_to(ROOT).as_posix(): path.read_text() for path in sorted(sources)}
    request = {
        "language": "Solidity",
        "sources": {name: {"content": text} for name, text in texts.items()},
        "settings": SETTINGS | {"outputSelection": {name: {"*": OUTPUTS} for name in texts}},
    }
    try:
        output = solcx.compile_standard(request, solc_binary=ROOT / "scripts/solc")
    except SolcError as error:
        raise SystemExit(error.message) from None
    warnings = [
        warning["formattedMessage"]
        for warning in output.get("errors", ())
        if not warning.get("sourceLocation", {}).get("file", "").startswith("@openzeppelin/")
    ]
    if warnings:
        raise SystemExit("".join(warnings))
    return {
        name: {"abi": contract["abi"], "creation_code": contract["evm"]["bytecode"]["object"]}
        for contracts in output["contracts"].values()
        for name, contract in contracts.items()
        if contract["evm"]["bytecode"]["object"]
    }


def shipped_files(names: Iterable[str] = ("*",)) -> dict[str, str]:
    """What each file of the compiled form should hold."""
    sources = (path for name in names for path in ROOT.glob(f"contracts/{name}.sol"))
    return {
        f"{name}.json": json.dumps(artifact, indent=1) + "\n"
        for name, artifact in compile_contracts(sources).items()
    }


def main() -> None:
    """Build the contracts named on the command line, or all of them."""
    COMPILED.mkdir(exist_ok=True)
    for name, text in shipped_files(sys.argv[1:] or ("*",)).items():
        (COMPILED / name).write_text(text)
        print(f"{name}: {len(json.loads(text)['creation_code']) // 2:,} bytes of code")


if __name__ == "__main__":
    main()
