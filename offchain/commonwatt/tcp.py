"""TCP addresses, and the servers that workers, the dashboard and daemons listen with."""

import gzip
import ipaddress
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import BaseRequestHandler, ThreadingTCPServer
from typing import NamedTuple

from commonwatt.model.errors import InputError


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str, option: str) -> Address:
    """HOST:PORT. Without a host it is loopback."""
    host, _, port = text.strip().rpartition(":")
    host = host.removeprefix("[").removesuffix("]") or "127.0.0.1"
    try:
        host.encode("idna")
        valid = port.isdecimal() and int(port) < 2**16 and "/" not in host
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"{option} {text!r} is no address: write HOST:PORT, as in 127.0.0.1:7410")
    return Address(host, int(port))


class Listener(ThreadingTCPServer):
    """A server with a thread for each client. `option` is where the user gave the address."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: Address, handler: type[BaseRequestHandler], option: str) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        try:
            super().__init__(address, handler)
        except OSError as error:
            raise InputError(
                f"{option}: cannot listen on {address} ({error.strerror}): name another port, or "
                "an address of this machine"
            ) from None
        self.address = Address(*self.socket.getsockname()[:2])
        self.on_loopback = ipaddress.ip_address(self.address.host).is_loopback


Page = tuple[HTTPStatus, str, bytes]
"""The status, the content type and the content."""


@contextmanager
def serving_pages(
    address: Address, option: str, page: Callable[[str, str], Page]
) -> Iterator[Listener]:
    """Answer GET and HEAD in the background. `page` gets the path, and the host that was asked."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            self.wfile.write(self.do_HEAD())

        def do_HEAD(self) -> bytes:
            status, kind, body = page(self.path, self.headers.get("Host", ""))
            self.send_response(status)
            if "gzip" in self.headers.get("Accept-Encoding", ""):
                body = _gzipped(body)
                self.send_header("Content-Encoding", "gzip")
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("X-Content-Type-Options", "nosniff")
            self.end_headers()
            return body

        def handle(self) -> None:
            # A client that leaves in the middle of an answer is no fault.
            with suppress(OSError):
                super().handle()

        def log_message(self, format: str, *args: object) -> None:
            """Pages are asked for every few seconds, which is not worth a line."""

    with Listener(address, Handler, option) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@lru_cache(maxsize=16)
def _gzipped(body: bytes) -> bytes:
    return gzip.compress(body, compresslevel=1)
