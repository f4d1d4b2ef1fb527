"""An agent's journal of format 1 is upgraded whole, and one of format 2 opens as it is."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from commonwatt.live.agent.plan import stored_plan
from commonwatt.live.runtime.journal import Journal
from commonwatt.model.dispatch import Bid, CostCurve
from commonwatt.model.errors import InputError

PLAN = {
    "forecast_wh": [400],
    "generator_wh": [-300],
    "rooms_wh": [150],
    "battery_wh": [-20],
    "pool_buy_micro": [300_000],
    "pool_sell_micro": [50_000],
    "rooms": {"start": 1_717_977_600, "room_c": [[21.0, 21.5]]},
    "bidding": {"own_wh": 300, "strategy": 7, "bid": [0, 1, 700, 0, [0, 90_000, 0]]},
    "order": {"row": "0xffffd0000000c350", "salt": "0x" + "ab" * 32, "buys": False},
}


def restore(version, folder, *statements):
    path = folder / "journal.sqlite"
    with closing(sqlite3.connect(path)) as stored:
        stored.executescript((Path(__file__).parent / version / "journal.sql").read_text())
        stored.executescript(";".join(statements))
        return path, stored.execute("SELECT name FROM owner").fetchone()[0]


def dump(path):
    with closing(sqlite3.connect(path)) as stored:
        return list(stored.iterdump())


def test_loads_and_plans_of_format_1_survive_the_upgrade(tmp_path):
    path, owner = restore(
        "v1",
        tmp_path,
        "INSERT INTO loads VALUES (3, -20, -300, 150)",
        f"INSERT INTO notes VALUES ('plan', 9, '{json.dumps(PLAN)}')",
    )
    before = dump(path)
    for _ in range(2):
        with closing(Journal(path, owner)) as journal:
            loads = dict(journal.run("SELECT device, wh FROM loads WHERE slot = 3"))
            stored = stored_plan(journal, 9)
    assert loads == {"batteries": -20, "generators": -300, "thermostats": 150}
    assert (stored.order.salt, stored.plan.net_wh.tolist()) == (b"\xab" * 32, [[230]])
    assert stored.bid == Bid(0, 1, 700, 0, CostCurve(0, 90_000, 0))
    assert stored.notes["offers"] == [[0, 300, 7]]
    assert stored.notes["rooms_c"] == [[21.0, 21.5]]
    untouched = [line for line in before if "loads" not in line and "'plan'" not in line]
    assert set(untouched) <= set(dump(path))


def test_another_daemons_journal_is_not_upgraded(tmp_path):
    path, _ = restore("v1", tmp_path)
    before = dump(path)
    with pytest.raises(InputError, match="this is the journal of agent 0"):
        Journal(path, "agent 1")
    assert dump(path) == before


def test_a_journal_of_format_2_opens_unchanged(tmp_path):
    path, owner = restore("v2", tmp_path)
    before = dump(path)
    with closing(Journal(path, owner)) as journal:
        plan = stored_plan(journal, 1).plan
    assert plan.device_wh.keys() == {"generators", "thermostats"}
    assert plan.notes["rooms_w"].shape == plan.notes["rooms_c"].shape == (1, 360)
    assert dump(path) == before
