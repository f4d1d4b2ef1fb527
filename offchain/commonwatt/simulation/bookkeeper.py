"""Where a run's books are kept: a short run's here at its end, a long one's in a second process.

That process is a plain child, which runs this module. `multiprocessing` would import the main
script of whoever calls `run_market`, and so run it again.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from commonwatt.audit.verdict import Verdict
from commonwatt.model.errors import CommonwattError, ServiceError
from commonwatt.simulation.bookkeeping import Batch, Brief, keep_books

# Fewer logs than this are audited in the time that a process takes to start.
_LONG_RUN_BYTES = 2_000_000


class Bookkeeper:
    def __init__(self, brief: Brief) -> None:
        self._brief = brief
        self._held: list[Batch] = []
        self._log_bytes = 0
        self._child: _Child | None = None

    def take(self, batch: Batch) -> None:
        self._held.append(batch)
        self._log_bytes += sum(len(log.data) for log in batch.logs)
        if self._log_bytes >= _LONG_RUN_BYTES:
            if self._child is None:
                self._child = _Child()
                self._child.send(self._brief)
            while self._held:
                self._child.send(self._held.pop(0))

    def verdict(self) -> Verdict:
        """After the last batch. The ledger file is then whole."""
        return keep_books(self._brief, self._held) if self._child is None else self._child.answer()

    def close(self) -> None:
        if self._child is not None:
            self._child.close()


class _Child:
    def __init__(self) -> None:
        # It imports what this process would, and Ctrl-C is for this process alone to answer.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        )

    def send(self, message: Brief | Batch) -> None:
        """Waits while the child is behind, so that no logs pile up."""
        assert self._process.stdin is not None
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
        except BrokenPipeError:
            self.answer()
            raise

    def answer(self) -> Verdict:
        assert self._process.stdout is not None
        said = self._process.stdout.read()
        if status := self._process.wait():
            raise ServiceError(
                f"the process that audits the run died (status {status}): "
                "if memory ran out, shorten the range with --from and --to"
            )
        answer: Verdict | Exception = pickle.loads(said)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        # Leaving the block closes the pipes and waits.
        with suppress(BrokenPipeError), self._process:
            self._process.kill()


def _batches(source: IO[bytes]) -> Iterator[Batch]:
    while (batch := pickle.load(source)).closing is None:
        yield batch
    yield batch


def _serve(source: IO[bytes], sink: IO[bytes]) -> None:
    answer: Verdict | Exception
    try:
        answer = keep_books(pickle.load(source), _batches(source))
    except (EOFError, pickle.UnpicklingError):
        # The run was killed, and nobody waits for an answer.
        return
    except (CommonwattError, OSError) as error:
        answer = error
    pickle.dump(answer, sink)


if __name__ == "__main__":
    _serve(sys.stdin.buffer, sys.stdout.buffer)
