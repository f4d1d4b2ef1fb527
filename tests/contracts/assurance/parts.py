from contextlib import suppress

from commonwatt.ledger.contracts.relay import Relay


class _StoppedError(Exception):
    pass


class _SendsOnce:
    def __init__(self, sender):
        self._sender = sender

    def send(self, call):
        sender, self._sender = self._sender, None
        if sender is None:
            raise _StoppedError
        return sender.send(call)


def one_part(world, settling):
    """Settle only the next part, so that other things can happen before the one after."""
    with suppress(_StoppedError):
        Relay(world.deployment, _SendsOnce(world.wallet(world.stranger))).settle(settling)
