"""`commonwatt worker`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import typer


def worker(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Port 0 takes any free port.")
    ] = "127.0.0.1:7410",
    backend: Annotated[
        Literal["cpu", "rtl", "board"],
        typer.Option(help="The numba kernel, the simulated FPGA design, or a real board."),
    ] = "cpu",
    device: Annotated[Path, typer.Option(help="The board's UIO device.")] = Path("/dev/uio0"),
) -> None:
    """Run auctions for `run --worker` and the operator, until interrupted.

    If COMMONWATT_WORKER_SECRET is set, only clients with the same value are served.
    """
    from commonwatt.tcp import parse_address
    from commonwatt.workers import backends
    from commonwatt.workers.protocol import shared_secret
    from commonwatt.workers.server import Worker

    address = parse_address(listen, "--listen")
    match backend:
        case "cpu":
            solver = backends.cpu_backend()
        case "rtl":
            solver = backends.rtl_backend()
        case "board":
            solver = backends.board_backend(device)
    with Worker(address, solver, shared_secret()) as server, suppress(KeyboardInterrupt):
        print(f"{backend} worker listening on {server.address}", flush=True)
        server.serve_forever()
