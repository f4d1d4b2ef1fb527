"""The options and the logging that the daemons share."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli.books import DEPLOYMENT
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.inputs.household import BrokerSettings

LOCAL_BROKER = "mqtt://127.0.0.1:1883"

Deployment = Annotated[
    Path | None,
    typer.Option(
        "--deployment", metavar="FILE", help=f"Default: {DEPLOYMENT} beside the settings."
    ),
]
BrokerUrl = Annotated[
    str,
    typer.Option(
        "--broker",
        metavar="URL",
        help="mqtt:// or mqtts://[USER@]HOST[:PORT]. Set a password in COMMONWATT_MQTT_PASSWORD.",
    ),
]
BrokerCa = Annotated[
    str | None, typer.Option("--broker-ca", metavar="FILE", help="Trust this authority for TLS.")
]
BrokerCertificate = Annotated[
    str | None,
    typer.Option("--broker-certificate", metavar="FILE", help="A client certificate and its key."),
]
Listen = Annotated[
    str,
    typer.Option("--listen", metavar="HOST:PORT", help="Where /health and /metrics are served."),
]


def _seconds(text: str | float) -> float:
    with suppress(ValueError):
        if 0.01 <= float(text) <= 600:
            return float(text)
    raise typer.BadParameter(f"{text!r} is no number of seconds from 0.01 to 600")


Poll = Annotated[
    float,
    typer.Option("--poll", metavar="SECONDS", parser=_seconds, help="Between looks at the chain."),
]
Patience = Annotated[
    float,
    typer.Option(
        "--patience", metavar="SECONDS", parser=_seconds, help="To wait for a message or a block."
    ),
]


def broker_settings(url: str, ca: str | None, certificate: str | None) -> "BrokerSettings":
    from pydantic import ValidationError

    from commonwatt.inputs.household import BrokerSettings

    try:
        return BrokerSettings(url=url, ca_file=ca, certificate_file=certificate)
    except ValidationError:
        raise InputError("a --broker option is empty, or has a line break: correct it") from None


@contextmanager
def as_daemon() -> Iterator[None]:
    """Log what happens, and end quietly on Ctrl-C or SIGTERM."""
    from commonwatt.live.runtime.signals import stopped_by_signals

    # systemd's journal stamps each line itself.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    handler, logger = logging.StreamHandler(sys.stderr), logging.getLogger("commonwatt")
    handler.setFormatter(logging.Formatter(f"{stamp}%(levelname)s %(message)s"))
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)
    try:
        with stopped_by_signals():
            yield
    except KeyboardInterrupt:
        logger.info("stopped")
