"""The dashboard's web server. It answers GET and HEAD, and only from memory."""

import ipaddress
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from urllib.parse import parse_qs

from commonwatt.reports.dashboard.board import Board
from commonwatt.reports.page import asset, plotly_script
from commonwatt.tcp import Address, Page, serving_pages

_LOG = logging.getLogger(__name__)


@contextmanager
def serving(board: Board, address: Address) -> Iterator[str]:
    """Serve in the background, and yield the page's address. Port 0 takes any that is free."""

    def page(path: str, host: str) -> Page:
        # Else any web site could point a name of its own at loopback, and read the bills.
        if on_loopback and not _is_loopback(_host_name(host)):
            return HTTPStatus.FORBIDDEN, "text/plain", b"Open this page as localhost.\n"
        status, kind, text = _answer(board, path)
        return status, f"{kind}; charset=utf-8", text.encode()

    on_loopback = True
    with serving_pages(address, "--listen", page) as server:
        if not (on_loopback := server.on_loopback):
            _LOG.warning(
                "the dashboard has no password: all who can reach %s see every bill", address
            )
        yield f"http://{Address(address.host, server.address.port)}/"


def _answer(board: Board, target: str) -> tuple[HTTPStatus, str, str]:
    path, _, query = target.partition("?")
    match path:
        case "/":
            return HTTPStatus.OK, "text/html", board.page()
        case "/changes":
            known_digests = parse_qs(query).get("known", [])
            return HTTPStatus.OK, "application/json", board.changes(known_digests)
        case "/plotly.js":
            return HTTPStatus.OK, "text/javascript", plotly_script()
        case "/page.js" | "/dashboard.js":
            return HTTPStatus.OK, "text/javascript", asset(path.removeprefix("/"))
    return HTTPStatus.NOT_FOUND, "text/plain", "There is no such page.\n"


def _host_name(header: str) -> str:
    return header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
