"""A daemon's transactions, sent one at a time beside its loop.

Nothing is queued. After each look at the chain the daemon says anew what is missing there, most
urgent first. So whatever was dropped, reverted or cut short by a crash is simply asked for again.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.live.runtime.health import Health
from commonwatt.model.errors import CommonwattError

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 60
# Losing a race to settle is no problem, and neither is one request that timed out.
_FAILURES_TOLERATED = 2

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    name: str
    """What it does, such as 'settle period 4'. Jobs of one name are the same job."""
    send: Callable[[], object]


@dataclass(frozen=True)
class _Failure:
    count: int
    retry_at: float
    is_refusal: bool


class Outbox:
    def __init__(self, health: Health, on_done: Callable[[], None]) -> None:
        self._health, self._on_done = health, on_done
        self._failures: dict[str, _Failure] = {}
        self.is_free = True

    def offer(self, jobs: Iterable[Job]) -> bool:
        """Start the first that is not pausing after a failure. False if nothing is left to try."""
        passed = set()
        for job in jobs:
            failure = self._failures.get(job.name)
            if failure is None or failure.retry_at <= time.monotonic():
                self.is_free = False
                threading.Thread(target=self._send, args=[job], daemon=True).start()
                return True
            passed.add(job.name)
        for name in self._failures.keys() - passed:
            self._forgive(name)
        return not all(failure.is_refusal for failure in self._failures.values())

    def _send(self, job: Job) -> None:
        try:
            job.send()
        except Exception as error:
            self._fail(job, error)
        else:
            _log.info("sent: %s", job.name)
            self._health.count("transactions", "sent")
            self._forgive(job.name)
        self.is_free = True
        self._on_done()

    def _fail(self, job: Job, error: Exception) -> None:
        count = self._failures[job.name].count + 1 if job.name in self._failures else 1
        pause = min(_FIRST_PAUSE_SECONDS * 2 ** min(count - 1, 16), _LONGEST_PAUSE_SECONDS)
        is_refusal = isinstance(error, RevertedError)
        self._failures[job.name] = _Failure(count, time.monotonic() + pause, is_refusal)
        self._health.count("transactions", "failed")
        if not isinstance(error, CommonwattError):
            _log.error("a bug stopped the attempt to %s", job.name, exc_info=error)
        if count > _FAILURES_TOLERATED:
            self._health.report(job.name, f"cannot {job.name}: {error}")
        else:
            _log.info("could not %s: %s", job.name, error)

    def _forgive(self, name: str) -> None:
        self._failures.pop(name, None)
        self._health.report(name, None)
