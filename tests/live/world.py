"""Small communities of real processes, and what every test of them must find at its end."""

import json
import random
import sqlite3
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.audit.sources import NodeAudit
from commonwatt.inputs.household import BrokerSettings
from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.ledger.chain.keys import Key
from commonwatt.live.rig.fast_clock import FastClock, wait_for
from commonwatt.live.rig.rig import RigSettings, set_up
from commonwatt.live.runtime.broker import Broker
from commonwatt.live.runtime.health import Health
from commonwatt.live.runtime.services import Pace
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline

MEMBERS = ("ana", "ben", "cal", "dee")
MIDNIGHT = int(datetime(2024, 6, 10, tzinfo=UTC).timestamp())
# Ana's roof exports day and night, so that every slot has something to trade.
USUAL_KW = (-3.0, 1.5, 1.0, 2.0)

SETTINGS = """\
name = "Test Lane"
timezone = "UTC"
interval_minutes = {minutes}

[tariff]
import = 0.30
export = 0.05
fee = 0.01

[[meters]]
file = "meters.csv"

"""


def write_community(folder, minutes, usual_kw=USUAL_KW[:3], tables="", slots=(24, 200)):
    """With so many slots before MIDNIGHT, and after it. No two readings in a row are alike."""
    timeline = Timeline(MIDNIGHT - slots[0] * 60 * minutes, 60 * minutes, sum(slots))
    noise = np.random.default_rng(1).uniform(0.7, 1.3, (len(usual_kw), timeline.slots))
    net_wh = np.rint(np.array(usual_kw)[:, None] * noise * 1000 * minutes / 60).astype(np.int64)
    readings = Readings(np.maximum(net_wh, 0), np.maximum(-net_wh, 0), np.ones(net_wh.shape, bool))
    members = MEMBERS[: len(usual_kw)]
    write_plain_file(folder / "meters.csv", members, timeline, readings, ZoneInfo("UTC"))
    (folder / "community.toml").write_text(SETTINGS.format(minutes=minutes) + tables)
    return folder / "community.toml"


class Market:
    def __init__(self, rig):
        self.rig, self.clock = rig, FastClock(rig)
        self.deployment, self.schedule = rig.deployment, rig.deployment.terms.schedule
        self.node, self.agents = rig.deployment.node, rig.agents
        self.run_to = self.clock.run_to
        self._auditor = NodeAudit(rig.deployment, rig.labels)

    def ledger(self):
        """Audited, and found clean."""
        audit = self._auditor.poll()
        assert audit.verdict.findings == ()
        return audit.ledger

    def state(self, period):
        return self.ledger().mirror.period(period)

    def recorded(self, periods):
        """What the meter files hold, which the plant replays."""
        timeline, slots = self.rig.scenario.timeline, self.schedule.period_slots
        first = (self.schedule.start(periods.start) - timeline.start) // timeline.slot_seconds
        return self.rig.scenario.recorded.window(first, first + len(periods) * slots)

    def settled(self, periods):
        """The results of periods that must all be settled."""
        ledger = self.ledger()
        assert set(periods) <= set(ledger.settled_periods)
        self.assert_no_bug()
        return ledger.results(periods)

    def assert_no_bug(self):
        for log in self.rig.folder.glob("*.log"):
            assert log.name == "broker.log" or "Traceback" not in log.read_text()

    def assert_exact(self, periods):
        """Every slot is billed on the very reading that was recorded."""
        billed, recorded = self.settled(periods).readings, self.recorded(periods)
        assert billed.present.all()
        assert billed.import_wh.tolist() == recorded.import_wh.tolist()
        assert billed.export_wh.tolist() == recorded.export_wh.tolist()

    def problems(self, daemon):
        return " ".join((daemon.health() or {}).get("problems", ["no answer"]))

    def journal(self, number, query):
        """Of an agent that is not running."""
        path = self.rig.household(number).with_name("journal.sqlite")
        with closing(sqlite3.connect(path)) as journal:
            return journal.execute(query).fetchall()

    def edit_household(self, number, change):
        path = self.rig.household(number)
        path.write_text(change(path.read_text()))


@contextmanager
def market_of(community, market, rpc, patience=60, **layout):
    layout = {"genesis": MIDNIGHT, "lead_seconds": 1, "pace": Pace(0.05, patience), **layout}
    folder, chance = community.parent, random.Random(0)
    with ExitStack() as stack:
        # A generator draws its bids from its owner's key.
        with patch.object(Key, "random", lambda: Key(chance.randbytes(32))):
            rig = stack.enter_context(
                set_up(RigSettings(community, market, **layout), rpc, folder, folder)
            )
        yield Market(rig)


class Listener:
    """Another client of the broker, which keeps what it hears."""

    def __init__(self, url, topics="#", handler=None, name="test"):
        self.heard = defaultdict(list)
        self.broker = Broker(BrokerSettings(url=url), Path(), name, Health("test"))
        self.broker.subscribe(topics, lambda got: self.heard[got.topic].append(got.payload))
        if handler:
            self.broker.subscribe(topics, handler)
        self.broker.subscribe(f"ready/{name}", lambda got: self.heard[got.topic].append(b""))
        self.broker.connect()
        self.broker.publish(f"ready/{name}", "")
        until(lambda: self.heard[f"ready/{name}"])

    def last(self, topic):
        until(lambda: self.heard[topic])
        return json.loads(self.heard[topic][-1])

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.broker.close()


def until(condition):
    wait_for(condition, "what the test waited for never happened", seconds=180)
