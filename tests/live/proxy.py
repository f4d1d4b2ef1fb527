"""A node's front door that can misbehave."""

import json
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import urllib3

from commonwatt.ledger.chain.hashing import keccak


class Proxy:
    def __init__(self, upstream):
        self.is_down = False
        self.most_log_blocks = None
        self.transactions_to_drop = 0
        self.tamper = lambda method, result: result
        self.seen = Counter()
        self._pool = urllib3.connection_from_url(upstream, maxsize=16, retries=False)
        proxy = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_POST(self):
                request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if proxy.is_down:
                    self.close_connection = True
                    return
                answer = {"jsonrpc": "2.0", "id": request["id"], **proxy._answer(request)}
                content = json.dumps(answer).encode()
                self.send_response(200)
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

    def _answer(self, request):
        method, parameters = request["method"], request["params"]
        if method == "eth_getLogs" and self.most_log_blocks:
            first, last = (int(parameters[0][key], 16) for key in ("fromBlock", "toBlock"))
            if last - first >= self.most_log_blocks:
                self.seen["capped"] += 1
                return {"error": {"code": -32005, "message": "the range exceeds the limit"}}
        if method == "eth_sendRawTransaction" and self.transactions_to_drop:
            self.transactions_to_drop -= 1
            return {"result": "0x" + keccak(bytes.fromhex(parameters[0][2:])).hex()}
        answer = self._pool.request("POST", "/", json=request).json()
        if "result" in answer:
            return {"result": self.tamper(method, answer["result"])}
        return {"error": answer["error"]}
