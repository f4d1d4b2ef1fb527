"""The command with which the reader of a page can repeat its audit."""

import shlex
from pathlib import Path
from urllib.parse import urlsplit

from commonwatt.cli.source import books_path, is_on_node


def audit_command(path: Path | None, rpc: str | None, address: str, head: bytes = b"") -> str:
    """Pages are handed round, so a URL that might hold a password or an API key stays off them.

    For books in a file it expects the block `head`, which no rewritten history would have.
    """
    if not is_on_node(path):
        return shlex.join(["commonwatt", "audit", str(path)])
    if (books := books_path(path)) is not None:
        expected = ["--expect", f"0x{head.hex()}"] if head else []
        return shlex.join(["commonwatt", "audit", books.name, *expected])
    if rpc is None and path is not None:
        from commonwatt.ledger.files.deployment_file import DeploymentFile

        rpc = DeploymentFile.read(path).rpc
    parts = urlsplit(rpc or "")
    bare = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
    url = bare if rpc in (bare, f"{bare}/") else "URL"
    return shlex.join(["commonwatt", "audit", "--rpc", url, "--address", address])
