"""A fast clock that waits for slow machines.

It moves a development node's time on to the next moment at which anything is due, as soon as every
daemon has done what the last one asked. The daemons see only blocks, and cannot tell.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

from commonwatt.live.rig.processes import Daemon
from commonwatt.live.rig.rig import Rig
from commonwatt.live.runtime.timing import plan_from
from commonwatt.model.dispatch import ContestClock
from commonwatt.model.errors import ServiceError
from commonwatt.model.registry import MARKETS
from commonwatt.model.timeline import STAGE_SECONDS

_PAUSE_SECONDS = 0.02


class FastClock:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._deployment = rig, rig.deployment
        self.unheeded: set[Daemon] = set()
        """Those that are not waited for."""

    def run_to(self, market_time: int) -> None:
        for _ in self.steps_to(market_time):
            pass

    def steps_to(self, market_time: int) -> Iterator[int]:
        """Yields the time whenever all are done with it, and last `market_time`."""
        self.wait()
        while (now := self._deployment.time()) < market_time:
            self.move_to(step := min(self.next_moment(now), market_time))
            self.wait()
            yield step

    def move_to(self, market_time: int) -> None:
        self._deployment.node.set_time(self._deployment.terms.block_time(market_time))

    def next_moment(self, now: int) -> int:
        schedule, settings = self._deployment.terms.schedule, self._rig.scenario.settings
        period = schedule.period_at(now) + 1
        moments = [now + schedule.slot_seconds - (now - schedule.genesis) % schedule.slot_seconds]
        moments += [plan_from(schedule, period), schedule.commit_by(period)]
        if not MARKETS[self._rig.layout.market].has_contests:
            moments.append(schedule.reveal_by(period))
        if settings.has_genomes(self._rig.layout.market):
            clock = ContestClock(schedule, period, settings.dispatch.rounds)
            moments += map(clock.round_start, range(clock.rounds + 2))
        if settings.thermostats:
            minutes = settings.thermal and settings.thermal.correction_minutes
            step_seconds = 60 * minutes if minutes else STAGE_SECONDS
            moments.append(now + step_seconds - now % step_seconds)
        return min(moment for moment in moments if moment > now)

    def wait(self) -> None:
        """Until every running daemon is idle at the chain's head."""
        reached = None
        while (head := self._deployment.node.block().number) != reached:
            for daemon in self._rig.daemons:
                if daemon.process and daemon not in self.unheeded:
                    complaint = f"{daemon.name} is stuck: see {daemon.log}"
                    wait_for(partial(self._is_idle, daemon, head), complaint)
            reached = head

    def _is_idle(self, daemon: Daemon, block: int) -> bool:
        daemon.require_running()
        health = daemon.health()
        if health is None or not health["idle"] or health["block"] < block:
            return False
        # After a reorganisation it may still stand on a later block that is gone.
        return bool(
            health["block"] == block or health["block"] <= self._deployment.node.block().number
        )


def wait_for(condition: Callable[[], object], complaint: str, seconds: float = 300) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise ServiceError(complaint)
        time.sleep(_PAUSE_SECONDS)
