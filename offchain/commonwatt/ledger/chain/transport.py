"""A web3 provider for a node's URL."""

import json
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

import urllib3
from pydantic_core import from_json
from web3.providers import JSONBaseProvider
from web3.types import RPCEndpoint, RPCResponse

from commonwatt.ledger.chain.errors import PassingError, UnreachableError
from commonwatt.model.errors import InputError


class UrlProvider(JSONBaseProvider):
    """In place of web3's HTTPProvider, whose requests cost daemons that poll four times the CPU.

    It never sends a request twice, and may be used from several threads.
    """

    def __init__(self, url: str, timeout_seconds: float) -> None:
        super().__init__()
        try:
            parts = urllib3.util.parse_url(url)
        except ValueError:
            parts = urllib3.util.Url()
        if parts.scheme not in ("http", "https") or not parts.host:
            raise InputError("a node's URL must look like http://HOST:PORT")
        # A password or an API key may stand before the host or in the path: show neither.
        self.name = f"{parts.scheme}://{parts.netloc}"
        self._path = parts.request_uri
        self._has_answered = False
        headers = urllib3.make_headers(basic_auth=unquote(parts.auth) if parts.auth else None)
        self._pool = urllib3.connection_from_url(
            url,
            timeout=timeout_seconds,
            retries=False,
            maxsize=4,
            headers={**headers, "content-type": "application/json"},
        )

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        request = {
            "jsonrpc": "2.0",
            "id": next(self.request_counter),
            "method": method,
            "params": params,
        }
        try:
            response = self._pool.urlopen(
                "POST", self._path, json.dumps(request).encode(), redirect=False
            )
        except urllib3.exceptions.HTTPError as error:
            message = no_answer(self.name, type(error).__name__)
            if not self._has_answered:
                # The URL is more likely wrong than the node busy.
                raise UnreachableError(message) from None
            is_slow = isinstance(error, urllib3.exceptions.ReadTimeoutError)
            raise PassingError(message, is_overload=is_slow) from None
        self._has_answered = True
        self._check_status(response)
        try:
            answer: RPCResponse = from_json(response.data)
        except ValueError:
            cause = f"HTTP status {response.status}, and no JSON"
            raise UnreachableError(no_answer(self.name, cause)) from None
        return answer

    def _check_status(self, response: urllib3.BaseHTTPResponse) -> None:
        status = response.status
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise UnreachableError(
                f"{self.name}: the node does not let us in (HTTP status {status}): check the login "
                "or key in the URL, and that the node allows this host name, as Besu's "
                "--host-allowlist must"
            )
        if status == HTTPStatus.TOO_MANY_REQUESTS or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            wait = response.headers.get("Retry-After", "")
            raise PassingError(
                f"{self.name}: the node is busy or down (HTTP status {status}): try again later",
                is_overload=status != HTTPStatus.TOO_MANY_REQUESTS,
                wait_seconds=float(wait) if wait.isdecimal() else 0,
            )


def no_answer(name: str, cause: str) -> str:
    return (
        f"{name}: no Ethereum node answers ({cause}): check the URL, and that the node is running"
    )
