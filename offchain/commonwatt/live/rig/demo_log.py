"""What the demo says while it runs. It knows only what the chain and the broker show anyone."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from commonwatt.audit.sources import NodeAudit
from commonwatt.inputs.household import BrokerSettings
from commonwatt.ledger.state.period import PeriodState
from commonwatt.live.rig.rig import Rig
from commonwatt.live.runtime.broker import Broker, Incoming
from commonwatt.live.runtime.health import Health
from commonwatt.live.topics import FEEDER_TOPIC, HomeTopics
from commonwatt.model.trading import Trades
from commonwatt.reports.wording import count, kwh, price

_EVERY_SECONDS = 2 * 3600


class DemoLog:
    def __init__(self, rig: Rig, auditor: NodeAudit) -> None:
        self._auditor = auditor
        self._homes = [HomeTopics.usual(number) for number in range(len(rig.members))]
        self._latest: dict[str, dict[str, float]] = {}
        self._registers_wh: np.ndarray[tuple[int], np.dtype[np.int64]] | None = None
        self._said: set[str] = set()
        self._genesis = rig.layout.genesis
        self._broker = Broker(BrokerSettings(url=rig.broker.url), Path(), "demo", Health("demo"))
        for home in self._homes:
            for device in ("meter", "battery"):
                self._broker.subscribe(home.measured(device), self._take)
        self._broker.subscribe(FEEDER_TOPIC, self._take)
        self._broker.connect()

    def close(self) -> None:
        self._broker.close()

    def news(self, now: int) -> Iterator[str]:
        if now >= self._genesis and (now - self._genesis) % _EVERY_SECONDS == 0:
            yield from self._flows()
        if ledger := self._auditor.poll().ledger:
            for line in _events(ledger.mirror.period(0)):
                if line not in self._said:
                    self._said.add(line)
                    yield line

    def _take(self, delivery: Incoming) -> None:
        self._latest[delivery.topic] = json.loads(delivery.payload)

    def _flows(self) -> Iterator[str]:
        latest, before = self._latest, self._registers_wh
        meters = [latest.get(home.measured("meter"), {}) for home in self._homes]
        self._registers_wh = np.array(
            [sum(meter.get(key, 0) for meter in meters) for key in ("import_wh", "export_wh")]
        )
        if before is None:
            return
        drawn, fed = map(kwh, (self._registers_wh - before).tolist())
        parts = [f"homes drew {drawn:>4} kWh and fed {fed:>4}"]
        for home in self._homes:
            if battery := latest.get(home.measured("battery")):
                parts.append(f"battery at {battery['charge_percent']:3.0f}%")
        if "max_loading_percent" in (feeder := latest.get(FEEDER_TOPIC, {})):
            parts.append(f"feeder at {feeder['max_loading_percent']:2.0f}% of its rating")
        yield ", ".join(parts)


def _events(day: PeriodState) -> Iterator[str]:
    if day.tariff:
        yield "the operator has published tomorrow's tariff"
    if day.seals:
        yield f"{count(len(day.seals), 'agent')} committed to sealed orders"
    if day.orders:
        yield f"the gate has closed, and {count(len(day.orders), 'order')} are revealed"
    if trades := Trades.join(day.trade_parts):
        traded_wh = int(trades.wh.sum())
        mean = price(int(trades.wh @ trades.price_micro) // traded_wh)
        yield f"the auction made {count(len(trades), 'trade')}: {kwh(traded_wh)} kWh at {mean}"
    if day.readings:
        yield f"{count(len(day.readings), 'meter')} signed their readings of the day"
    if day.versions:
        yield "the contract has settled the day"
