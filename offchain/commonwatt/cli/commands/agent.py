"""`commonwatt agent`"""

from pathlib import Path
from typing import Annotated

import typer

from commonwatt.cli.daemons import as_daemon


def agent(
    household: Annotated[
        Path, typer.Argument(metavar="HOUSEHOLD.toml", help="The household's settings.")
    ],
) -> None:
    """Meter, trade, steer the devices and check the bills of one household, until interrupted."""
    with as_daemon():
        from commonwatt.live.agent.daemon import run_agent

        run_agent(household)
