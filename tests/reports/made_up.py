"""Made-up results of any size."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.model.readings import Readings
from commonwatt.model.results import Results
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Trades

VIENNA = ZoneInfo("Europe/Vienna")
PLAIN_RULE = Rule()


def local(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=VIENNA).timestamp())


NOON = Timeline(local("2024-06-03T12:00"), 900, 1)


def sunny_readings(members, timeline, seed=0):
    """Every third member has panels."""
    rng = np.random.default_rng(seed)
    hour = timeline.starts() % 86_400 / 3600
    sun = np.maximum(np.sin((hour - 5) / 12 * np.pi), 0) * rng.uniform(0.4, 1, timeline.slots)
    panels_w = np.where(np.arange(members) % 3 == 0, rng.uniform(2000, 6000, members), 0)
    load_w = rng.uniform(100, 900, (members, 1)) * rng.uniform(0.3, 1.7, (members, timeline.slots))
    net_wh = ((load_w - np.outer(panels_w, sun)) * timeline.slot_hours).astype(np.int64)
    return Readings(np.maximum(net_wh, 0), np.maximum(-net_wh, 0), np.ones(net_wh.shape, bool))


def some_trades(readings, seed=0):
    """One in each slot with a surplus."""
    rng = np.random.default_rng(seed)
    slots = np.flatnonzero(readings.export_wh.any(axis=0) & readings.import_wh.any(axis=0))
    seller, buyer = (wh.argmax(axis=0)[slots] for wh in (readings.export_wh, readings.import_wh))
    wh, price = rng.integers(50, 400, len(slots)), rng.integers(60_000, 140_000, len(slots))
    return Trades(slots, seller, buyer, wh, price)


def results_of(members, timeline, readings, trades=None, rule=PLAIN_RULE, tariff=None):
    tariff = tariff or Tariff.flat(timeline.slots, 162_000, 50_000, 10_000)
    trades = trades or Trades.of()
    return Results(
        name="Via Marengo",
        zone=VIENNA,
        currency="EUR",
        market="auction" if trades else "pool",
        rule=rule,
        members=tuple(members),
        timeline=timeline,
        enrolled=np.ones_like(readings.present),
        tariff=tariff,
        readings=readings,
        trades=trades,
        bills=settle(rule, tariff, readings, trades),
    )


def sunny_results(members, days, start="2024-06-03", rule=PLAIN_RULE):
    """With trades, and with a gap in the last member's readings."""
    if isinstance(members, int):
        members = [f"house-{number}" for number in range(1, members + 1)]
    timeline = Timeline(local(start), 900, 96 * days)
    readings = sunny_readings(len(members), timeline)
    kept = readings.present.copy()
    kept[-1, 40:52] = False
    readings = readings.only(kept)
    return results_of(members, timeline, readings, some_trades(readings), rule)


def three_neighbours(rule=None, tariff=None):
    """The example of docs/explanation/settlement.md, with a thousand times the energy."""
    imports, exports = np.array([[0], [700_000], [500_000]]), np.array([[1_000_000], [0], [0]])
    readings = Readings(imports, exports, np.ones((3, 1), bool))
    trades = Trades.of([] if tariff else [(0, 0, 1, 400_000, 90_000)])
    return results_of(["Ana", "Ben", "Cal"], NOON, readings, trades, rule or Rule(), tariff)
