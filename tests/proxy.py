"""A proxy before a development node, which can behave as real nodes and their gateways do."""

import json
import random
import threading
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import urllib3

from commonwatt.ledger.chain.hashing import keccak

PASSING_FAULTS = ("429", "502", "indexing", "lost answer", "lost request", "time-out")
FREE_GAS = ("--base-fee", "0", "--gas-price", "0")
REVERT_DIALECTS = {
    "hardhat": lambda data: {"message": "VM Exception", "data": {"message": "", "data": data}},
    "nethermind": lambda data: {"message": "VM execution error.", "data": f"Reverted {data}"},
}


def error(message, code=-32000):
    return {"error": {"code": code, "message": message}}


def as_besu(method, result):
    """After somebody has paid for gas that is free."""
    return {"web3_clientVersion": "besu/v25", "eth_gasPrice": hex(10**9)}.get(method, result)


class Proxy:
    def __init__(self, upstream):
        self.is_down = False
        self.most_log_blocks = None
        self.states_kept = None
        self.transactions_to_drop = 0
        self.revert_dialect = None
        self.fault = lambda method: None
        """For each request: None, an HTTP status, "slow", an error, or one of PASSING_FAULTS."""
        self.tamper = lambda method, result: result
        self.seen = Counter()
        self.asked = Counter()
        self.log_ranges = []
        self._pool = urllib3.connection_from_url(upstream, maxsize=64, retries=False)
        proxy = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_POST(self):
                request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status, answer = proxy._respond(request)
                if answer is None:
                    self.close_connection = True
                    return
                content = json.dumps(answer).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *arguments: None
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def fail_now_and_then(self, seed, chance):
        """But not a command's first request, nor what only a development node is asked."""
        rng = random.Random(seed)

        def fault(method):
            is_spared = method in ("eth_chainId", "eth_sendTransaction") or method[:4] != "eth_"
            return None if is_spared or rng.random() > chance else rng.choice(PASSING_FAULTS)

        self.fault = fault

    def _respond(self, request):
        self.asked[request["method"]] += 1
        fault = "lost request" if self.is_down else self.fault(request["method"])
        envelope = {"jsonrpc": "2.0", "id": request["id"]}
        if isinstance(fault, dict):
            return 200, envelope | fault
        self.seen[fault] += 1
        if fault == "lost request":
            return 0, None
        if fault == "indexing":
            return 200, envelope | error("transaction indexing is in progress")
        if fault and fault.isdecimal():
            return int(fault), {"message": "Not now."}
        answer = self._answer(request)
        if fault == "time-out":
            answer = error("Timeout expired", -32603)
        if fault == "slow":
            time.sleep(1)
        return 200, None if fault == "lost answer" else envelope | answer

    def _answer(self, request):
        method, parameters = request["method"], request["params"]
        if method == "eth_getLogs":
            first, last = (int(parameters[0][key], 16) for key in ("fromBlock", "toBlock"))
            if self.most_log_blocks and last - first >= self.most_log_blocks:
                self.seen["capped"] += 1
                return error("the range exceeds the limit", -32005)
            self.log_ranges.append((first, last))
        if method == "eth_call" and self.states_kept and parameters[1] != "latest":
            head = self._ask({**request, "method": "eth_blockNumber", "params": []})["result"]
            if int(head, 16) - int(parameters[1], 16) >= self.states_kept:
                self.seen["pruned"] += 1
                return error("missing trie node")
        if method == "eth_sendRawTransaction" and self.transactions_to_drop:
            self.transactions_to_drop -= 1
            return {"result": "0x" + keccak(bytes.fromhex(parameters[0][2:])).hex()}
        answer = self._ask(request)
        if "result" in answer:
            return {"result": self.tamper(method, answer["result"])}
        if self.revert_dialect and "data" in answer["error"]:
            told = REVERT_DIALECTS[self.revert_dialect](answer["error"]["data"])
            return {"error": {"code": -32015, **told}}
        return {"error": answer["error"]}

    def _ask(self, request):
        return self._pool.request("POST", "/", json=request).json()
