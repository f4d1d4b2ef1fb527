"""The dashboard's web server. It answers GET and HEAD, and only from memory."""

import gzip
import ipaddress
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qs

from commonwatt.reports.dashboard.board import Board
from commonwatt.reports.page import asset, plotly_script
from commonwatt.tcp import Address, Listener

_LOG = logging.getLogger(__name__)


@contextmanager
def serving(board: Board, address: Address) -> Iterator[str]:
    """Serve in the background, and yield the page's address. Port 0 takes any that is free."""
    server = _Server(board, address)
    if not server.on_loopback:
        _LOG.warning("the dashboard has no password: all who can reach %s see every bill", address)
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://{Address(address.host, server.address.port)}/"
        finally:
            server.shutdown()


class _Server(Listener):
    def __init__(self, board: Board, address: Address) -> None:
        super().__init__(address, _Handler, "--listen")
        self.board = board

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that leaves in the middle of an answer is no fault."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        self.wfile.write(self._send_head())

    def do_HEAD(self) -> None:
        self._send_head()

    def log_message(self, format: str, *args: Any) -> None:
        """Every open page asks every two seconds, which is not worth a line."""

    def _send_head(self) -> bytes:
        status, kind, text = self._answer()
        packed = "gzip" in self.headers.get("Accept-Encoding", "")
        body = _gzipped(text) if packed else text.encode()
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        if packed:
            self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        return body

    def _answer(self) -> tuple[HTTPStatus, str, str]:
        # Else any web site could point a name of its own at loopback, and read the bills.
        if self.server.on_loopback and not _is_loopback(_host_name(self.headers.get("Host", ""))):
            return HTTPStatus.FORBIDDEN, "text/plain", "Open this page as localhost.\n"
        path, _, query = self.path.partition("?")
        match path:
            case "/":
                return HTTPStatus.OK, "text/html", self.server.board.page()
            case "/changes":
                known_digests = parse_qs(query).get("known", [])
                return HTTPStatus.OK, "application/json", self.server.board.changes(known_digests)
            case "/plotly.js":
                return HTTPStatus.OK, "text/javascript", plotly_script()
            case "/page.js" | "/dashboard.js":
                return HTTPStatus.OK, "text/javascript", asset(path.removeprefix("/"))
        return HTTPStatus.NOT_FOUND, "text/plain", "There is no such page.\n"


@lru_cache(maxsize=16)
def _gzipped(text: str) -> bytes:
    return gzip.compress(text.encode(), compresslevel=1)


def _host_name(header: str) -> str:
    return header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
