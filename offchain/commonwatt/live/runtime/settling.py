"""Settling what is due. It needs no role, so the operator and the members' agents all can."""

from collections.abc import Iterator
from functools import partial

from commonwatt.ledger.contracts.relay import Relay
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.view import View


class Settler:
    def __init__(self, view: View, relay: Relay, delay_seconds: int) -> None:
        """It lets a period lie for `delay_seconds` of market time, so that not all send at once."""
        self._view, self._relay, self._delay_seconds = view, relay, delay_seconds
        self._due_since: dict[int, int] = {}

    def jobs(self) -> Iterator[Job]:
        mirror, now = self._view.mirror, self._view.now
        self._due_since = {
            period: min(self._due_since.get(period, now), now)
            for period in sorted(mirror.periods)
            if mirror.is_due(period, now)
        }
        for period, since in self._due_since.items():
            if now >= since + self._delay_seconds:
                settle = partial(self._relay.settle, mirror.settling(period))
                yield Job(f"settle period {period}", settle)
