"""Which node a command or a daemon talks to."""

import os

RPC_VARIABLE = "COMMONWATT_RPC"


def node_url(stated: str | None) -> str | None:
    """The one that was stated, or else the environment's."""
    return stated or os.environ.get(RPC_VARIABLE) or None
