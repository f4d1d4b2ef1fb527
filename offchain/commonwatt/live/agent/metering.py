"""The meter's slots, in the journal. It goes on while the node is away."""

import logging
import threading
import time
from collections.abc import Iterable, Sequence

from commonwatt.live.agent.home import Home
from commonwatt.live.meters.registers import Counter, Sample, Slicer
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import MAX_WH, Ints

_NOTE = "meter"
_CLOCK_TOLERANCE_SECONDS = 300

_log = logging.getLogger(__name__)


class Metering:
    def __init__(self, home: Home) -> None:
        self._home, self._view = home, home.view
        self._journal, self._health = home.services.journal, home.services.health
        self._lock = threading.Lock()
        self._counter = self._journal.note(_NOTE, Counter) or Counter()
        self._started_at: int | None = None
        self._replayed: Ints | None = None
        self._gap_seconds = max(
            60 * home.settings.meter.max_gap_minutes, home.view.terms.slot_seconds
        )

    def take(self, sample: Sample) -> None:
        """From any thread."""
        # A node that has been off for days is behind this machine's clock, too.
        now = max(self._view.now_or_later, self._view.terms.market_time(int(time.time())))
        if sample.time - now > DAY_SECONDS:
            # Believed, it would make every true sample look like an old one.
            self._health.report("the meter's time", "the meter's time is days ahead: set its clock")
            return
        self._health.report("the meter's time", None)
        terms, members, number = self._view.terms, self._view.mirror.members, self._home.number
        # A node that is still syncing may lack the member. Posting checks the capacity again.
        capacity_wh = members[number].meter.capacity_wh if number < len(members) else MAX_WH
        slicer = Slicer(terms.genesis, terms.slot_seconds, capacity_wh, self._gap_seconds)
        with self._lock:
            before = self._counter
            counter, slots, trouble = slicer.take(before, sample)
            # Within a slot a lost sample loses nothing, since the registers keep counting.
            if _landmarks(slicer, counter) != _landmarks(slicer, before):
                with self._journal.atomically():
                    self._store(slots)
                    self._journal.keep(_NOTE, counter)
            self._counter = counter
        if trouble:
            _log.warning("the meter has slots missing: %s", trouble)
        self._home.services.loop.wake()

    def replay(self, rows: Ints) -> None:
        """Take rows of slot, import and export in place of a meter, each as its slot ends."""
        self._replayed = rows

    def act(self) -> None:
        self._started_at = self._started_at or self._view.now
        if self._replayed is not None:
            due = int(self._replayed[:, 0].searchsorted(self._view.slot))
            self._store(self._replayed[:due].tolist())
            self._replayed = self._replayed[due:]
        else:
            self._health.report("the meter", self._problem())

    def is_through(self, moment: int) -> bool:
        """Whether all has come that will come of the slots before `moment`."""
        if self._replayed is not None:
            return self._view.now >= moment
        return self._heard_until >= moment or self._is_silent

    async def wait_for(self, moment: int, deadline: int) -> None:
        """Give a meter that is keeping up a moment to close the slot that ends at `moment`."""
        if self._heard_until >= moment - self._view.terms.slot_seconds:
            await self._home.services.wait(lambda: self.is_through(moment), deadline)

    @property
    def _heard_until(self) -> int:
        return self._counter.last.time if self._counter.last else 0

    @property
    def _is_silent(self) -> bool:
        # After a restart, the broker may still be handing over what it kept.
        since = max(self._heard_until, self._started_at or self._view.now)
        return self._view.now > since + self._gap_seconds

    def _problem(self) -> str | None:
        if self._is_silent:
            return "the meter is silent, or its clock is behind, so its slots are missing: check it"
        ahead = self._heard_until - self._view.now_or_later
        if ahead > self._view.terms.slot_seconds + _CLOCK_TOLERANCE_SECONDS:
            return "the meter's clock is ahead of the chain's: check its time and its time zone"
        return None

    def _store(self, slots: Sequence[Iterable[int]]) -> None:
        if slots:
            self._journal.run_each(
                "INSERT OR IGNORE INTO slots VALUES (?, ?, ?, NULL)", map(tuple, slots)
            )
            self._health.count("slots", "metered", len(slots))


def _landmarks(slicer: Slicer, counter: Counter) -> object:
    return counter.last and slicer.slot_at(counter.last.time), counter.opening, counter.doubted
