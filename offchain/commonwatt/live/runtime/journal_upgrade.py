"""From a journal of format 1, which had a column and a key for each kind of device."""

import json
import sqlite3
from typing import Any

import numpy as np

from commonwatt.model.registry import BATTERIES, GENERATORS, THERMOSTATS

LOADS = (
    "loads (slot INTEGER, device TEXT, start INTEGER, wh INTEGER NOT NULL,"
    " PRIMARY KEY (slot, device, start)) WITHOUT ROWID"
)
"""What each set-point, by its start, adds to each slot."""

_COLUMNS = {GENERATORS: "generator_wh", THERMOSTATS: "rooms_wh", BATTERIES: "battery_wh"}


def upgrade_to_2(db: sqlite3.Connection) -> None:
    """Within the caller's transaction."""
    db.execute("ALTER TABLE loads RENAME TO old_loads")
    db.execute(f"CREATE TABLE {LOADS}")
    for device, column in _COLUMNS.items():
        db.execute(f"INSERT INTO loads SELECT slot, ?, 0, {column} FROM old_loads", [device])
    db.execute("DROP TABLE old_loads")
    for period, text in db.execute("SELECT period, json FROM notes WHERE kind = 'plan'").fetchall():
        plan = json.dumps(_plan(json.loads(text)))
        db.execute("REPLACE INTO notes VALUES ('plan', ?, ?)", (period, plan))
    db.execute("PRAGMA user_version = 2")


def _plan(old: dict[str, Any]) -> dict[str, Any]:
    notes, bidding = {"battery_wh": [old["battery_wh"]]}, old["bidding"] or {}
    if rooms := old["rooms"]:
        # It did not keep their power, which only gives the next games a position to start from.
        notes["rooms_w"] = np.zeros_like(rooms["room_c"]).tolist()
        notes |= {"rooms_start": rooms["start"], "rooms_c": rooms["room_c"]}
    if bidding.get("bid"):
        notes["offers"] = [[0, bidding["own_wh"], bidding["strategy"]]]
    return {
        "forecast_wh": old["forecast_wh"],
        "device_wh": {device: old[column] for device, column in _COLUMNS.items()},
        "notes": notes,
        "bid": bidding.get("bid"),
        "is_firm": False,
        "order": old["order"],
    }
