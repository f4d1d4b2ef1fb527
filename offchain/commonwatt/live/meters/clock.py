"""Whether a meter's clock is right. No I/O.

One old sample proves nothing, since a broker may have kept it. But what a broker kept comes all at
once, and a clock that is off stays off by the same amount.
"""

from dataclasses import dataclass

# In real seconds.
_TOLERANCE, _JITTER, _STEADY_FOR = 300, 30, 120
_STEADY_SAMPLES = 3


@dataclass
class ClockCheck:
    pace: float
    """Seconds on the market's clock in a real one."""
    _lead_seconds: int = 0
    _since: int = 0
    _samples: int = 0

    @property
    def tolerance_seconds(self) -> float:
        return _TOLERANCE * self.pace

    def agrees(self, stamp: int, now: int) -> bool:
        if abs(stamp - now) > self.tolerance_seconds:
            return False
        self._samples = 0
        return True

    def steady_lead(self, stamp: int, now: int) -> int | None:
        """Of a sample that does not agree: how far the clock is ahead, once that is certain."""
        if not self._samples or abs(stamp - now - self._lead_seconds) > _JITTER * self.pace:
            self._lead_seconds, self._since, self._samples = stamp - now, now, 0
        self._samples += 1
        has_lasted = now >= self._since + _STEADY_FOR * self.pace
        return self._lead_seconds if has_lasted and self._samples >= _STEADY_SAMPLES else None
