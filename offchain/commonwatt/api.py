"""The public Python API. The package exports these names, and nothing else is public."""

import json
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from commonwatt.model.choices import ForecastName, MarketName
from commonwatt.model.errors import InputError, ServiceError


def run_market(
    community: str | PathLike[str],
    out: str | PathLike[str],
    *,
    market: MarketName | None = None,
    chain: str = "auto",
    forecast: ForecastName = "history",
    first_day: date | None = None,
    last_day: date | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Do what `commonwatt run` does, and return the contents of summary.json.

    With no `market`, the settings decide it, as they do for the command.
    Raises `CommonwattError` for bad input, an unreachable chain, or a run that fails its audit.
    """
    from commonwatt.inputs.load import load_community
    from commonwatt.reports.run_folder import SUMMARY
    from commonwatt.simulation.run import run_to_folder
    from commonwatt.simulation.scenario import Options

    for name, value, choices in (
        ("market", "auction" if market is None else market, MarketName),
        ("forecast", forecast, ForecastName),
    ):
        if value not in get_args(choices):
            raise InputError(f"{name}: {value!r} is unknown: use {', '.join(get_args(choices))}")
    if seed < 0:
        raise InputError(f"seed: {seed} is negative: use 0 or more")
    loaded = load_community(Path(community))
    options = Options(loaded.settings.market_for(market), forecast, first_day, last_day, seed)
    verdict = run_to_folder(loaded, Path(out), options, chain).verdict
    if verdict is not None and not verdict.clean:
        raise ServiceError(f"{out}: the run failed its audit: {verdict.findings[0]}")
    summary: dict[str, Any] = json.loads(Path(out, SUMMARY).read_bytes())
    return summary


def audit_run(folder: str | PathLike[str]) -> dict[str, Any]:
    """Do what `commonwatt audit DIR --json` does, and return what it prints."""
    from commonwatt.reports.cross_check import audit_folder

    return audit_folder(Path(folder)).verdict.as_json()
