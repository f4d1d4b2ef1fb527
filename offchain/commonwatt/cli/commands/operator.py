"""`commonwatt operator`"""

from pathlib import Path
from typing import Annotated

import typer

from commonwatt.cli import books, daemons, options

_JOURNAL = "operator.sqlite"


def operator(
    community: options.CommunityFile,
    deployment: daemons.Deployment = None,
    key: books.KeyPath = None,
    rpc: books.Rpc = None,
    broker: daemons.BrokerUrl = daemons.LOCAL_BROKER,
    broker_ca: daemons.BrokerCa = None,
    broker_certificate: daemons.BrokerCertificate = None,
    workers: options.Workers = None,
    replay_share: options.ReplayShare = 1.0,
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
        from commonwatt.live.operator.daemon import OperatorOptions, run_operator
        from commonwatt.live.runtime.services import Pace

        file = deployment or community.parent / books.DEPLOYMENT
        run_operator(
            OperatorOptions(
                community=community,
                deployment=file,
                key=key or file.parent / books.KEY,
                rpc=rpc,
                journal=journal or file.parent / _JOURNAL,
                broker=daemons.broker_settings(broker, broker_ca, broker_certificate),
                workers=workers or (),
                listen=listen,
                pace=Pace(poll, patience),
                replay_share=replay_share,
            )
        )
