"""`commonwatt dashboard`"""

import time
from contextlib import suppress
from typing import Annotated

import typer

from commonwatt.cli import source
from commonwatt.cli.audit_command import audit_command
from commonwatt.cli.console import progress_bar
from commonwatt.model.progress import silent

_POLL_SECONDS = 2


def dashboard(
    folder: source.Folder = None,
    rpc: source.Rpc = None,
    address: source.Address = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Port 0 takes any free port.")
    ] = "127.0.0.1:7400",
) -> None:
    """Serve a read-only page that follows the market, until interrupted."""
    from commonwatt.reports.dashboard.server import serving
    from commonwatt.reports.dashboard.view import View
    from commonwatt.reports.dashboard.watch import Watch
    from commonwatt.tcp import parse_address

    place = parse_address(listen, "--listen")
    # The page must soon say so if the node is away.
    poll = source.open_source(folder, rpc, address, retry_seconds=_POLL_SECONDS)
    is_live = source.is_on_node(folder)
    with progress_bar() as progress:
        first = poll(progress)
    command = audit_command(folder, rpc, first.ledger.address if first.ledger else "ADDRESS")
    watch = Watch(first, View(command, is_live))
    with suppress(KeyboardInterrupt), serving(watch.board, place) as url:
        print(f"Dashboard: {url}", flush=True)
        while True:
            time.sleep(_POLL_SECONDS)
            if is_live:
                watch.update(lambda: poll(silent))
