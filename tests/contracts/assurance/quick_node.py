"""A private anvil at the least cost for each transaction, for walks of many steps."""

import json
import socket
import tempfile
from contextlib import contextmanager
from pathlib import Path

from web3.providers import BaseProvider

from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.node import Node

_READS = {"eth_call", "eth_getBlockByNumber"}


class QuickNode(Node):
    """Talks over a local socket. As its chain's only client, it can remember what it read."""

    def __init__(self, connection):
        super().__init__(BaseProvider(), "anvil")
        self._lines = connection.makefile("rwb")
        self._known = {}

    def request(self, method, *parameters):
        question = _question(method, *parameters)
        if question in self._known:
            return self._known[question]
        self._lines.write(question.encode() + b"\n")
        self._lines.flush()
        answer = json.loads(self._lines.readline())
        if "error" in answer:
            raise self._refusal(method, answer["error"])
        if method in _READS:
            self._known[question] = answer["result"]
        elif not method.startswith("eth_get"):
            self._known.clear()
        return answer["result"]

    def submit(self, signed):
        """Waits until it is mined, which saves asking again and again for the receipt."""
        receipt = self.request("eth_sendRawTransactionSync", "0x" + signed.hex())
        self._known[_question("eth_getTransactionReceipt", receipt["transactionHash"])] = receipt
        return bytes.fromhex(receipt["transactionHash"][2:])

    def gas_price(self):
        return 0

    def ether(self, address):
        """Gas is free, so nobody needs to be given any."""
        return 1


def _question(method, *parameters):
    return json.dumps({"jsonrpc": "2.0", "id": 0, "method": method, "params": parameters})


@contextmanager
def quick_node():
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as connection:
        path = str(Path(folder, "anvil.ipc"))
        free = ["--gas-price", "0", "--base-fee", "0", "--disable-min-priority-fee"]
        with start_node(
            "anvil", options=["--ipc", path, "--prune-history", "8", "--threads", "1", *free]
        ):
            connection.connect(path)
            yield QuickNode(connection)
