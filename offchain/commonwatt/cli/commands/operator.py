"""`commonwatt operator`"""

from pathlib import Path
from typing import Annotated

import typer

from commonwatt.cli import daemons, desk, options

_JOURNAL = "operator.sqlite"


def operator(
    community: options.CommunityFile,
    deployment: daemons.Deployment = None,
    key: desk.KeyPath = None,
    rpc: desk.Rpc = None,
    broker: daemons.BrokerUrl = daemons.LOCAL_BROKER,
    broker_ca: daemons.BrokerCa = None,
    broker_certificate: daemons.BrokerCertificate = None,
    workers: options.Workers = None,
    journal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Default: {_JOURNAL} beside the deployment."),
    ] = None,
    listen: daemons.Listen = "127.0.0.1:7421",
    poll: daemons.Poll = 1.0,
    patience: daemons.Patience = 10.0,
) -> None:
    """Publish tariffs, clear the market and settle it, until interrupted."""
    with daemons.as_daemon():
        from commonwatt.live.operations.daemon import OperatorOptions, run_operator
        from commonwatt.live.runtime.station import Pace

        file = deployment or community.parent / desk.DEPLOYMENT
        run_operator(
            OperatorOptions(
                community=community,
                deployment=file,
                key=key or file.parent / desk.KEY,
                rpc=rpc,
                journal=journal or file.parent / _JOURNAL,
                broker=daemons.broker_settings(broker, broker_ca, broker_certificate),
                workers=workers or (),
                listen=listen,
                pace=Pace(poll, patience),
            )
        )


def register(app: typer.Typer) -> None:
    app.command()(operator)
