"""Options that several commands share."""

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.model.choices import ForecastName, MarketName
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.model.month import Month


def month_of(text: str) -> "Month":
    from commonwatt.model.month import Month

    try:
        return Month.parse(text)
    except ValueError as error:
        raise InputError(f"--month: {error}") from None


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date: write it as YYYY-MM-DD") from None


def _share(text: str | float) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= 1:
            return float(text)
    raise typer.BadParameter(f"{text!r} is no share above 0 and up to 1: write 5% as 0.05")


CommunityFile = Annotated[
    Path, typer.Argument(metavar="COMMUNITY.toml", help="The community's settings.")
]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the results go.")]
MonthText = Annotated[
    str,
    typer.Option("--month", metavar="YYYY-MM", help="A calendar month in the community's zone."),
]
Market = Annotated[
    MarketName | None,
    typer.Option(
        "--market",
        help="How orders become trades. By default as the settings say, else auction, or pool "
        "where their rules need it.",
    ),
]
Forecast = Annotated[
    ForecastName,
    typer.Option("--forecast", help="Households forecast from their past, or know the future."),
]
FirstDay = Annotated[
    date | None, typer.Option("--from", metavar="DATE", parser=_day, help="The first local day.")
]
LastDay = Annotated[
    date | None,
    typer.Option("--to", metavar="DATE", parser=_day, help="The last local day, included."),
]
BookedDay = Annotated[
    date | None,
    typer.Option("--date", metavar="DATE", parser=_day, help="When the bank booked it."),
]
Seed = Annotated[
    int, typer.Option("--seed", min=0, metavar="N", help="The same seed gives the same result.")
]
Workers = Annotated[
    list[str] | None,
    typer.Option("--worker", metavar="HOST:PORT", help="Clear auctions there. May be repeated."),
]
ReplayShare = Annotated[
    float,
    typer.Option(
        "--replay-share",
        metavar="SHARE",
        parser=_share,
        help="Replay this share of the workers' answers. Below 1, a worker can shift prices.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
