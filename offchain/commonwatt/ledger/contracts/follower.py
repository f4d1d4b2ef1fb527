"""Reading a deployment's records as its chain grows."""

from collections.abc import Callable

from commonwatt.ledger.chain.errors import UnreachableError
from commonwatt.ledger.chain.node import Block
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.state.records import Record
from commonwatt.model.progress import Progress, silent

# A chain may make a block every two seconds, most of them empty, or put a whole day into each.
_FIRST_STEP_BLOCKS = 32
_STEP_BYTES = 2**21


class Follower:
    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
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
            for record in self._deployment.records_in(logs):
                take(record)
            self._last, first = until, until.number + 1
            sparse = sum(len(log.data) for log in logs) < _STEP_BYTES
            step = step * 2 if sparse else step // 2 + 1
            progress("Reading the chain", first - origin, head.number + 1 - origin)
        return head
