"""`commonwatt status`"""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import books, options, source
from commonwatt.cli.console import print_table

if TYPE_CHECKING:
    from commonwatt.live.status import Status

_PHASES = {
    "ahead": "not yet open",
    "commit": "taking sealed orders",
    "reveal": "revealing orders",
    "clear": "clearing",
    "waiting": "about to start",
    "delivery": "running",
    "past": "not yet settled",
}


def status(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help=f"Default: {books.DEPLOYMENT}.")
    ] = None,
    rpc: books.Rpc = None,
    address: source.Address = None,
    as_json: options.AsJson = False,
) -> None:
    """Show a deployed market: its clock, its latest periods, and each member's part in them."""
    from commonwatt.live.status import read_status

    file = file or (None if address else books.DEPLOYMENT)
    found = read_status(*source.connect(file, rpc, address))
    if as_json:
        print(json.dumps({"format": 1, **asdict(found)}, indent=2))
    else:
        _show(found)


def _show(found: "Status") -> None:
    from commonwatt.reports import wording

    def when(time: str) -> str:
        return wording.moment(datetime.fromisoformat(time))

    name = found.name if found.name.isprintable() else repr(found.name)
    print(
        f"{name}: {found.market} market at {books.shown(found.address)} on chain {found.chain_id}"
    )
    print(f"The market's clock shows {when(found.time)}, at block {found.block:,}.\n")
    periods = [
        (
            str(one.period),
            when(one.start),
            "settled" if one.settled else _PHASES[one.phase],
            "published" if one.has_tariff else "none",
            "posted" if one.cleared else "none",
            f"{one.readings} of {one.members}" if one.phase == "past" else "",
        )
        for one in found.periods
    ]
    print_table(("Period", "Start", "State", "Tariff", "Trades", "Readings"), periods, texts=5)
    print()
    members = [
        (
            one.id,
            one.order if one.active else "not a member then",
            "none lately" if one.last_reading is None else f"period {one.last_reading}",
            wording.money(one.balance_nano),
        )
        for one in found.members
    ]
    headings = ("Member", "Next order", "Last reading", f"Balance, {found.currency}")
    print_table(headings, members, texts=3)
