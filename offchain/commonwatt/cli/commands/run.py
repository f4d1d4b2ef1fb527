"""`commonwatt run`"""

from typing import Annotated

import typer

from commonwatt.cli import options
from commonwatt.cli.asking import warn_of
from commonwatt.cli.console import progress_bar


def run(
    community: options.CommunityFile,
    out: options.OutFolder,
    market: options.Market = None,
    chain: Annotated[
        str,
        typer.Option(
            metavar="auto|tester|anvil|ganache|none|URL",
            help="Where to settle. auto is anvil if it is installed, else tester.",
        ),
    ] = "auto",
    forecast: options.Forecast = "history",
    first_day: options.FirstDay = None,
    last_day: options.LastDay = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    replay_share: options.ReplayShare = 1.0,
) -> None:
    """Replay recorded days through a market, settle them and audit the bills."""
    from commonwatt.cli.run_output import show_run
    from commonwatt.inputs.doubts import prices_in_cents
    from commonwatt.inputs.load import load_community
    from commonwatt.simulation.run import run_to_folder
    from commonwatt.simulation.scenario import Options

    loaded = load_community(community)
    warn_of(prices_in_cents(community, loaded.settings))
    market = loaded.settings.market_for(market)
    chosen = Options(
        market, forecast, first_day, last_day, seed, tuple(workers or ()), replay_share
    )
    with progress_bar() as progress:
        finished = run_to_folder(loaded, out, chosen, chain, progress)
    show_run(finished, out)
