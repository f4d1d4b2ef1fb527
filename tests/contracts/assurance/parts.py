from contextlib import contextmanager, suppress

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


@contextmanager
def one_transaction(world, key):
    """A relay that is interrupted after its first transaction."""
    with suppress(_StoppedError):
        yield Relay(world.deployment, _SendsOnce(world.wallet(key)))


def one_part(world, settling):
    """Settle only the next part, so that other things can happen before the one after."""
    with one_transaction(world, world.stranger) as relay:
        relay.settle(settling)
