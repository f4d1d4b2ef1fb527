"""Values that a home's devices publish: a meter's registers, a charge, a temperature."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from commonwatt.inputs.household import HomeMeter, Source
from commonwatt.live.meters.payloads import Measurement, measurement_in
from commonwatt.live.meters.registers import Sample
from commonwatt.live.runtime.broker import Broker, Incoming
from commonwatt.live.runtime.health import Health
from commonwatt.live.runtime.view import View

# Many sensors publish only when their value changes.
_STALE_SECONDS = 6 * 3600


@dataclass(frozen=True)
class Wiring:
    """The home's side of an agent."""

    broker: Broker
    view: View
    health: Health
    on_news: Callable[[], None]

    def read(self, source: Source, delivery: Incoming) -> Measurement | None:
        subject, zone = f"{source.topic} {source.path or ''}", self.view.mirror.description.timezone
        try:
            measurement = measurement_in(delivery.payload, source, zone, self.view.now_or_later)
        except ValueError as error:
            problem = (
                f"a message on {source.topic!r} is of no use: {error}: check its path and time"
            )
            self.health.report(subject, problem)
            return None
        self.health.report(subject, None)
        return measurement


class Sensor:
    def __init__(self, wiring: Wiring, source: Source, bounds: tuple[float, float]) -> None:
        self._wiring, self._source, self._bounds = wiring, source, bounds
        self._latest: tuple[float, int] | None = None
        wiring.broker.subscribe(source.topic, self._take)

    def value(self) -> float | None:
        """None, which is reported, if the sensor has said nothing sensible for hours."""
        latest, (low, high) = self._latest, self._bounds
        usable = (
            latest is not None
            and self._wiring.view.now - latest[1] <= _STALE_SECONDS
            and low <= latest[0] <= high
        )
        problem = (
            f"{self._source.topic!r} has no recent value from {low:g} to {high:g}, so its device "
            "gets no set-point: check the sensor"
        )
        self._wiring.health.report(f"sensor {self._source}", None if usable else problem)
        return latest[0] if latest and usable else None

    def is_fresh(self, moment: int) -> bool:
        """False while a value measured at `moment` may be on its way."""
        return self._latest is not None and (self._source.time is None or self._latest[1] >= moment)

    def _take(self, delivery: Incoming) -> None:
        if measured := self._wiring.read(self._source, delivery):
            time = self._wiring.view.now_or_later if measured.time is None else measured.time
            self._latest = (float(measured.value), time)
            self._wiring.on_news()


class MqttMeter:
    """A sample is complete once every register has spoken since the last."""

    def __init__(self, wiring: Wiring, settings: HomeMeter, take: Callable[[Sample], None]) -> None:
        self._wiring, self._take_sample = wiring, take
        self._sides = (settings.import_registers, settings.export_registers)
        self._unit_wh = 1000 if settings.unit == "kWh" else 1
        self._sources, self._is_timed = settings.sources, settings.is_timed
        self._heard: dict[Source, Measurement] = {}
        self._sampled_at: int | None = None
        self.unheard_topics = set(settings.topics)
        for topic in settings.topics:
            sources = [source for source in self._sources if source.topic == topic]
            wiring.broker.subscribe(topic, partial(self._take, sources), durable=self._is_timed)

    def _take(self, sources: list[Source], delivery: Incoming) -> None:
        self.unheard_topics.discard(delivery.topic)
        if delivery.is_old and not self._is_timed:
            return
        measured = {source: self._wiring.read(source, delivery) for source in sources}
        usable = {source: one for source, one in measured.items() if one is not None}
        if self._time_of(usable.values()) == self._sampled_at:
            # The last sample had an older value of it, since a message was lost. Kept for the
            # next, this one would leave its register a sample behind the others for good.
            return
        self._heard |= usable
        if len(usable) < len(sources) or len(self._heard) < len(self._sources):
            return
        heard, self._heard = self._heard, {}
        import_wh, export_wh = (
            int(sum((heard[source].value for source in side), Decimal(0)) * self._unit_wh)
            for side in self._sides
        )
        self._sampled_at = self._time_of(heard.values())
        self._take_sample(Sample(self._sampled_at, import_wh, export_wh))

    def _time_of(self, measurements: Iterable[Measurement]) -> int:
        times = (one.time for one in measurements if one.time is not None)
        return max(times, default=self._wiring.view.now_or_later)
