"""TCP addresses, and the server that workers, the dashboard and daemons listen with."""

import ipaddress
import socket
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
