"""A meter's power over the last minutes, from its registers. No I/O."""

from collections import deque

from commonwatt.live.meters.registers import Sample

_KEPT_SECONDS = 900


class RecentSamples:
    def __init__(self) -> None:
        self._samples: deque[Sample] = deque()

    def take(self, sample: Sample | None) -> None:
        """The last that was believed. One with a lower register starts afresh."""
        samples = self._samples
        if sample is None or (samples and sample == samples[-1]):
            return
        if samples and any(new < old for new, old in zip(sample, samples[-1], strict=True)):
            samples.clear()
        samples.append(sample)
        while samples[0].time < sample.time - _KEPT_SECONDS:
            samples.popleft()

    def mean_w(self, start: int, end: int) -> float | None:
        """The net import over about as long a time, up to the latest sample. None if that came
        before `start`, or if the meter speaks too seldom for so short a time."""
        if not self._samples or (last := self._samples[-1]).time < start:
            return None
        first = min(self._samples, key=lambda one: abs(last.time - one.time - (end - start)))
        if not 0 < last.time - first.time <= 2 * (end - start):
            return None
        net_wh = last.import_wh - first.import_wh - (last.export_wh - first.export_wh)
        return net_wh * 3600 / (last.time - first.time)
