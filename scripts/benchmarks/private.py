"""Private books: the time, the gas and the largest transaction of a month of 31 days.

100 members are billed in a file, and on anvil under the latest fork's rules. 1,000 are billed on
anvil, which takes about a quarter of an hour.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.gas import TRANSACTION_BYTES, TRANSACTION_GAS, batches
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.files.keystore import PASSPHRASE_VARIABLE
from commonwatt.model.month import Month
from scripts.cases.books import open_street, write_month

MONTH, SLOTS = Month.parse("2025-07"), 31 * 96
_ANVIL = ("--gas-limit", "30000000", "--hardfork", "osaka", "--enable-tx-gas-limit")
_CASES = {"file": (100, False), "anvil": (100, True), "large": (1000, True)}


def timed(folder: Path, *arguments: object) -> str:
    """A whole command, in a process of its own."""

    def cpu_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    began, cpu_before = time.perf_counter(), cpu_seconds()
    line = [sys.executable, "-m", "commonwatt", *map(str, arguments)]
    finished = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)
    if finished.returncode:
        raise SystemExit(finished.stdout + finished.stderr)
    return f"{time.perf_counter() - began:.0f} s, and {cpu_seconds() - cpu_before:.0f} s of CPU"


def transactions(node: Node, blocks: range) -> Iterator[tuple[int, int]]:
    """The gas and the bytes of each."""
    for number in blocks:
        for hash_ in node.request("eth_getBlockByNumber", hex(number), False)["transactions"]:
            receipt = node.receipt(bytes.fromhex(hash_[2:]))
            assert receipt is not None
            signed = node.request("eth_getRawTransactionByHash", hash_)
            yield receipt.gas_used, len(signed) // 2 - 1


def report(members: int, url: str | None, scratch: Path) -> None:
    print(f"{members:,} members, {'on anvil' if url else 'in a file'}:", flush=True)
    street, download = scratch / "street", scratch / "month.csv"
    write_month(download, MONTH, members)
    open_street(street, download, cheap_key=True, more="[deployment]\nprivate = true\n", rpc=url)
    node = Node.at(url) if url else None
    deployed = node.block().number if node else 0
    print(f"  bill: {timed(street, 'bill', download, '--month', MONTH, '--out', 'out', '--yes')}")
    print(f"  audit: {timed(street, 'audit', 'deployment.json')}")
    if node is not None:
        once = list(transactions(node, range(deployed + 1)))
        month = list(transactions(node, range(deployed + 1, node.block().number + 1)))
        gas = sum(gas for gas, _ in month)
        invoices_gas = sum(gas for gas, _ in month[-len(list(batches(range(members)))) :])
        most_gas, most_bytes = map(max, zip(*once, *month, strict=True))
        print(f"  deploying: {sum(gas for gas, _ in once) / 1e6:.1f} million gas")
        print(
            f"  the month, with tariffs, range proof and invoices: {gas / 1e6:.1f} million gas in "
            f"{len(month)} transactions, {gas / members / SLOTS:.0f} for each member and slot"
        )
        print(f"  of which the invoices: {invoices_gas / members / SLOTS:.0f}")
        print(
            f"  the largest transactions: {most_gas:,} gas of {TRANSACTION_GAS:,}, and "
            f"{most_bytes:,} bytes of {TRANSACTION_BYTES:,}"
        )
    print(f"  the machine's load: {os.getloadavg()[0]:.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="|".join(_CASES), help="by default, all")
    os.environ[PASSPHRASE_VARIABLE] = "benchmark"
    for name in parser.parse_args().cases or _CASES:
        members, on_node = _CASES[name]
        node = start_node("anvil", options=_ANVIL) if on_node else nullcontext()
        with tempfile.TemporaryDirectory() as scratch, node as url:
            report(members, url, Path(scratch))


if __name__ == "__main__":
    main()
