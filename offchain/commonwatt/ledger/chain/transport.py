"""A web3 provider for a node's URL."""

import json
from typing import Any
from urllib.parse import unquote

import urllib3
from pydantic_core import from_json
from web3.providers import JSONBaseProvider
from web3.types import RPCEndpoint, RPCResponse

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
            raise ConnectionError(type(error).__name__) from None
        try:
            answer: RPCResponse = from_json(response.data)
        except ValueError:
            raise ConnectionError(f"HTTP status {response.status}, and no JSON") from None
        return answer
