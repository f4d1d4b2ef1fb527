"""The meter's slots, in the journal. It goes on while the node is away.

A slot is held back until a later sample has shown that the meter's clock is right.
"""

import logging
import threading
import time
from collections.abc import Iterable, Sequence

from pydantic import BaseModel

from commonwatt.live.agent.home import Home
from commonwatt.live.meters.clock import ClockCheck
from commonwatt.live.meters.recent import RecentSamples
from commonwatt.live.meters.registers import Counter, Sample, Slicer
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import MAX_WH, Ints

HELD = -1
"""In place of the block at which a slot was posted."""

_NOTE, _SOURCE_NOTE = "meter", "meter source"
_FIRST_MESSAGE_SECONDS = 60
_BLOCK_SECONDS = 30
"""How long after a sample the block may come that shows its time to be the present."""

_log = logging.getLogger(__name__)


class _Source(BaseModel):
    is_clock_off: bool = False
    topics: list[str] = []
    """Those that have been heard from."""


class Metering:
    def __init__(self, home: Home) -> None:
        self._home, self._view = home, home.view
        self._journal, self._health = home.services.journal, home.services.health
        self._lock = threading.Lock()
        self._counter = self._journal.note(_NOTE, Counter) or Counter()
        self._source = self._journal.note(_SOURCE_NOTE, _Source) or _Source()
        self._recent = RecentSamples()
        self._clock = ClockCheck(
            max(home.view.terms.market_seconds / home.view.terms.chain_seconds, 1)
        )
        self._has_held = bool(self._journal.run("SELECT 1 FROM slots WHERE posted = ?", HELD))
        self._early: tuple[int, float] | None = None
        """The time of a last sample that lay ahead, and when it came."""
        self.unheard_topics: set[str] = set()
        self._started_at: int | None = None
        self._replayed: Ints | None = None
        self._gap_seconds = max(
            60 * home.settings.meter.max_gap_minutes, home.view.terms.slot_seconds
        )

    def take(self, sample: Sample) -> None:
        """From any thread."""
        # A node that has been off for days is behind this machine's clock, too.
        by_chain = self._view.now_or_later
        now = max(by_chain, self._view.terms.market_time(int(time.time())))
        with self._lock:
            is_timely = any(self._clock.agrees(sample.time, one) for one in (by_chain, now))
            is_early = sample.time > now and not is_timely
            self._early = (sample.time, time.monotonic()) if is_early else None
            if is_timely:
                self._trust_clock(sample.time)
            elif lead_seconds := self._clock.steady_lead(sample.time, now):
                self._distrust_clock(lead_seconds)
            # Believed, a sample days ahead would make every true one look like an old one.
            if self._source.is_clock_off or sample.time - now > DAY_SECONDS:
                return
            trouble = self._count(sample, posted=None if is_timely else HELD)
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
            self._judge_early_sample()
            self._health.report("the meter", self._problem())

    def is_through(self, moment: int) -> bool:
        """Whether all has come that will come of the slots before `moment`."""
        if self._replayed is not None:
            return self._view.now >= moment
        return self._heard_until >= moment or self._is_silent

    def is_ready(self, moment: int) -> bool:
        """Whether the slots before `moment` are worth posting: none is likely to be added."""
        is_waiting = self._has_held and self._view.now <= moment + self._gap_seconds
        return self.is_through(moment) and not is_waiting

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

    def _count(self, sample: Sample, posted: int | None) -> str | None:
        terms, members, number = self._view.terms, self._view.mirror.members, self._home.number
        # A node that is still syncing may lack the member. Posting checks the capacity again.
        capacity_wh = members[number].meter.capacity_wh if number < len(members) else MAX_WH
        slicer = Slicer(terms.genesis, terms.slot_seconds, capacity_wh, self._gap_seconds)
        counter, slots, trouble = slicer.take(self._counter, sample)
        self._has_held |= bool(slots) and posted == HELD
        # Within a slot a lost sample loses nothing, since the registers keep counting.
        if _landmarks(slicer, counter) != _landmarks(slicer, self._counter):
            with self._journal.atomically():
                self._store(slots, posted)
                self._journal.keep(_NOTE, counter)
        self._counter = counter
        self._recent.take(counter.last)
        return trouble

    def mean_w(self, start: int, end: int) -> float | None:
        with self._lock:
            return self._recent.mean_w(start, end)

    def _judge_early_sample(self) -> None:
        with self._lock:
            if self._early and time.monotonic() <= self._early[1] + _BLOCK_SECONDS:
                stamp = self._early[0]
                if self._clock.agrees(stamp, self._view.now_or_later):
                    self._early = None
                    self._trust_clock(stamp)

    def _trust_clock(self, stamp: int) -> None:
        if self._heard_until > stamp + self._clock.tolerance_seconds:
            # The clock was ahead for a moment.
            self._start_again()
        if self._has_held:
            self._journal.run("UPDATE slots SET posted = NULL WHERE posted = ?", HELD)
            self._has_held = False
        self._note_source(is_clock_off=False)
        self._health.report("the meter's clock", None)

    def _distrust_clock(self, lead_seconds: int) -> None:
        if not self._source.is_clock_off:
            self._start_again()
            self._note_source(is_clock_off=True)
        self._health.report(
            "the meter's clock",
            f"the meter's clock is {abs(lead_seconds) / 60:,.0f} minutes "
            f"{'ahead' if lead_seconds > 0 else 'behind'}, so its slots are missing: set its time "
            "and its time zone",
        )

    def _start_again(self) -> None:
        with self._journal.atomically():
            self._journal.run("DELETE FROM slots WHERE posted = ?", HELD)
            self._journal.keep(_NOTE, Counter())
        self._counter, self._has_held = Counter(), False

    def _note_source(self, is_clock_off: bool) -> None:
        topics = self._source.topics if self.unheard_topics else self._home.settings.meter.topics
        if (source := _Source(is_clock_off=is_clock_off, topics=topics)) != self._source:
            self._journal.keep(_SOURCE_NOTE, source)
            self._source = source

    def _problem(self) -> str | None:
        new = sorted(self.unheard_topics.difference(self._source.topics))
        if new and self._view.now >= (self._started_at or 0) + _FIRST_MESSAGE_SECONDS:
            return (
                f"no message has come on {new[0]!r} yet: unless the meter publishes seldom, check "
                "the topic, and that this login may read it"
            )
        if self._is_silent and not self._source.is_clock_off:
            return "the meter is silent, so its slots are missing: check it"
        return None

    def _store(self, slots: Sequence[Iterable[int]], posted: int | None = None) -> None:
        if slots:
            rows = ((*slot, posted) for slot in slots)
            self._journal.run_each("INSERT OR IGNORE INTO slots VALUES (?, ?, ?, ?)", rows)
            self._health.count("slots", "metered", len(slots))


def _landmarks(slicer: Slicer, counter: Counter) -> object:
    return counter.last and slicer.slot_at(counter.last.time), counter.opening, counter.doubted
