"""Private development nodes, started on loopback and stopped again."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from eth_utils.address import to_checksum_address

from commonwatt.ledger.chain.errors import RefusedError, UnreachableError
from commonwatt.ledger.chain.node import Node, TesterNode
from commonwatt.model.errors import InputError, ServiceError

_PACKAGES = {"anvil": "@foundry-rs/anvil", "ganache": "ganache"}
_START_SECONDS = 90


def chain_kind(chain: str) -> str:
    """What `--chain` names: tester, anvil, ganache, none, or node for a URL."""
    if chain == "auto":
        return "anvil" if shutil.which("anvil") else "tester"
    if chain in ("tester", "none", *_PACKAGES):
        return chain
    if "://" in chain:
        return "node"
    raise InputError(
        f"--chain: {chain!r} is no chain: use auto, tester, anvil, ganache, none or a node's URL"
    )


@contextmanager
def open_chain(chain: str) -> Iterator[Node]:
    match chain_kind(chain):
        case "tester":
            yield TesterNode()
        case "node":
            yield Node.at(chain)
        case program:
            # Old states cost anvil memory and disk, and nothing here asks for one.
            options = ["--prune-history", "8"] if program == "anvil" else []
            with start_node(program, options=options) as url:
                yield Node.at(url)


@contextmanager
def start_node(program: str, port: int = 0, options: Sequence[str] = ()) -> Iterator[str]:
    """Run anvil or ganache. Yields its URL once it answers."""
    executable = shutil.which(program)
    if executable is None:
        raise ServiceError(
            f"{program} is not on the PATH: install it with `npm install -g {_PACKAGES[program]}`, "
            "or use --chain tester"
        )
    port = port or free_port()
    command = [executable, "--host", "127.0.0.1", "--port", str(port), "--quiet", *options]
    with (
        tempfile.TemporaryDirectory(prefix="commonwatt-node-") as scratch,
        tempfile.TemporaryFile() as said,
    ):
        # In a group of its own, because npm's launcher runs the node as a child.
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=said,
            stderr=said,
            env=os.environ | {"TMPDIR": scratch},
            start_new_session=True,
        )
        try:
            url = f"http://127.0.0.1:{port}"
            if not _answers(process, url):
                said.seek(0)
                last_words = " ".join(said.read().decode(errors="replace").split())[-300:]
                raise ServiceError(f"{program} did not start: {last_words}: try --chain tester")
            yield url
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def fund(node: Node, address: str) -> None:
    """Give an address ether for gas, from a development node's first account."""
    accounts = node.request("eth_accounts")
    if not accounts:
        if node.gas_price() == 0:
            return
        raise RefusedError(f"{node.name}: no unlocked account pays for gas: use a development node")
    transfer = {
        "from": accounts[0],
        "to": to_checksum_address(address),
        "value": hex(node.ether(accounts[0]) // 20),
        "gas": hex(21_000),
    }
    before = node.ether(address)
    node.request("eth_sendTransaction", transfer)
    deadline = time.monotonic() + _START_SECONDS
    while node.ether(address) == before:
        if time.monotonic() > deadline:
            raise UnreachableError(f"{node.name}: nothing is being mined: turn mining on")
        time.sleep(0.01)


def _answers(process: subprocess.Popen[bytes], url: str) -> bool:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(UnreachableError):
            Node.at(url, timeout_seconds=5).block()
            return True
        time.sleep(0.05)
    return False
