"""A street's books in a file: its downloads, and its folder as `init` and `deploy` make it."""

import io
import os
from contextlib import redirect_stderr, redirect_stdout
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.cli.app import main
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.files.keystore import PASSPHRASE_VARIABLE, write_keystore
from commonwatt.model.month import Month
from commonwatt.model.timeline import DAY_SECONDS

ZONE = ZoneInfo("Europe/Vienna")
_INVOICE = """
[invoice]
issuer = "Energiegemeinschaft Lindenweg"
street = "Lindenweg 1"
postcode = "3100"
town = "St. Pölten"
country = "AT"
iban = "AT61 1904 3002 3457 3201"
vat = 20
vat_id = "ATU13585627"
monthly_fee = 1.50
"""


def write_download(path: Path, start: int, stop: int, members: int, slot_seconds: int) -> None:
    """Every third house has a roof."""
    times, rng = np.arange(start, stop, slot_seconds), np.random.default_rng(start)
    sun = np.maximum(np.sin((times % DAY_SECONDS / 3600 - 5) / 12 * np.pi), 0)
    stamps = [datetime.fromtimestamp(time, UTC).isoformat() for time in times.tolist()]
    lines = ["time,member,import_kwh,export_kwh"]
    for number in range(members):
        made_wh = (number % 3 == 0) * (sun * rng.integers(0, 1500, len(times))).astype(int)
        net_wh = (rng.integers(20, 300, len(times)) - made_wh).tolist()
        lines += [
            f"{stamp},house-{number:02},{max(wh, 0) / 1000},{max(-wh, 0) / 1000}"
            for stamp, wh in zip(stamps, net_wh, strict=True)
        ]
    path.write_text("\n".join(lines) + "\n")


def write_month(path: Path, month: Month, members: int) -> None:
    write_download(path, month.start(ZONE), month.plus(1).start(ZONE), members, 900)


def open_street(
    folder: Path, download: Path, cheap_key: bool = False, more: str = "", rpc: str | None = None
) -> None:
    """With prices of its own, all that invoices need, and `more` settings."""
    run("init", folder, "--meters", download, "--timezone", ZONE.key)
    settings = folder / "community.toml"
    text = settings.read_text(encoding="utf-8").replace("import = 0.162", "import = 0.20")
    settings.write_text(text + _INVOICE + more, encoding="utf-8")
    if cheap_key:
        write_keystore(folder / "key.json", Key.random(), os.environ[PASSPHRASE_VARIABLE], True)
    run("deploy", settings, *(("--rpc", rpc) if rpc else ()))


def attempt(*arguments: object) -> tuple[int, str]:
    """`commonwatt ...` in this process: its exit status, and all that it said."""
    with redirect_stdout(io.StringIO()) as said, redirect_stderr(said):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as ending:
            return int(ending.code or 0), said.getvalue()
    return 0, said.getvalue()


def run(*arguments: object) -> str:
    status, said = attempt(*arguments)
    if status:
        raise RuntimeError(f"commonwatt {arguments[0]} exited with {status}:\n{said}")
    return said
