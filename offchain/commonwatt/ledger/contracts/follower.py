"""Reading a deployment's records as its chain grows."""

from collections.abc import Callable, Collection

from commonwatt.ledger.chain.errors import UnreachableError
from commonwatt.ledger.chain.node import Block
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.contracts.log_copy import LogCopy, Stretch
from commonwatt.ledger.state.records import Record
from commonwatt.model.progress import Progress, silent

# A chain may make a block every two seconds, most of them empty, or put a whole day into each.
_FIRST_STEP_BLOCKS = 32
_STEP_BYTES = 2**21


class Follower:
    def __init__(self, deployment: Deployment, addresses: Collection[str] = ()) -> None:
        """With `addresses`, it hands on the records of only those contracts."""
        self._deployment = deployment
        self._addresses = addresses or deployment.contracts
        self._copy = deployment.log_copy and LogCopy(deployment.log_copy, deployment.address)
        self._last: Block | None = None
        """The last block whose records were handed on."""

    def catch_up(
        self,
        take: Callable[[Record], None],
        start_again: Callable[[], None],
        progress: Progress = silent,
    ) -> Block:
        """Hand on each new record once, and return the block that was reached.

        If the chain has dropped a block that was read, `start_again` is called and every record
        is handed on anew. After a `ServiceError`, the next call carries on where this one stopped.
        """
        node, origin = self._deployment.node, self._deployment.first_block
        head = node.block()
        if self._last is not None and not node.has_block(self._last.number, self._last.hash, head):
            self._last = None
            start_again()
        # Later calls, which may come every few seconds, would fill the copy with empty stretches.
        copy = self._copy if self._last is None else None
        for stretch in copy.stretches(node, head) if copy else ():
            self._hand_on(stretch, take)
        first = origin if self._last is None else self._last.number + 1
        step = _FIRST_STEP_BLOCKS
        while first <= head.number:
            until = head if first + step > head.number else node.block(first + step)
            logs = list(node.logs(list(self._deployment.contracts), first, until.number))
            ends = filter(None, (self._last, until))
            if not all(node.has_block(end.number, end.hash, node.block()) for end in ends):
                raise UnreachableError(
                    f"{node.name}: the chain changed while it was read: try again"
                )
            stretch, first = Stretch.model_construct(last=until, logs=logs), until.number + 1
            if copy:
                copy.keep(self._last, stretch)
            self._hand_on(stretch, take)
            sparse = sum(len(log.data) for log in logs) < _STEP_BYTES
            step = step * 2 if sparse else step // 2 + 1
            progress("Reading the chain", first - origin, head.number + 1 - origin)
        return head

    def _hand_on(self, stretch: Stretch, take: Callable[[Record], None]) -> None:
        logs = (log for log in stretch.logs if log.address in self._addresses)
        for record in self._deployment.records_in(logs):
            take(record)
        self._last = stretch.last
