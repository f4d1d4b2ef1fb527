"""A seeded street of five homes, with or without devices and a feeder."""

from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Bools, Ints

_START = int(datetime(2024, 6, 1, tzinfo=UTC).timestamp())
_MEMBERS = ("ana", "ben", "cal", "dee", "eva")

_SETTINGS = """\
name = "Street"
timezone = "UTC"
interval_minutes = {minutes}
meters = [{{ file = "meters.csv" }}]
members = [
    {{ id = "dee", funds = 3 }},
    {{ id = "eva", joined = 2024-06-02 }},
]
settlement = {{ tie_line = 0.005 }}

[tariff]
import = [{{ price = 0.32, from = "17:00", to = "21:00" }}, {{ price = 0.18 }}]
export = 0.05
fee = 0.01
"""
DEVICES = """
[thermal]
weather = "weather.csv"

[[thermostats]]
member = "eva"
mode = "both"
power_kw = 2

[[thermostats]]
member = "ben"
mode = "heat"
power_kw = 3

[[generators]]
member = "cal"
power_kw = 2
cost_linear = 0.09
cost_quadratic = 0.02

[[batteries]]
name = "hall"
capacity_kwh = 9
power_kw = 3

[[batteries]]
member = "ben"
capacity_kwh = 4
power_kw = 1

[[batteries]]
member = "ben"
capacity_kwh = 3
power_kw = 2
"""
FEEDER = """
[grid]
file = "grid.json"
buses = { ana = 16, ben = 2, cal = 15, dee = 1, eva = 8 }
max_loading_percent = 6
"""


def street_meters(minutes: int, hours: int, seed: int = 0) -> tuple[Ints, Bools]:
    """[member, slot]: what flowed at each meter, and whether its reading arrived."""
    hour, rng = np.arange(hours * 60 // minutes) * minutes / 60 % 24, np.random.default_rng(seed)
    net_kw = rng.uniform(0.5, 1.5, (len(_MEMBERS), len(hour))) * (0.4 + 0.6 * (hour >= 18))
    net_kw[0] -= 12 * np.maximum(1 - ((hour - 10) / 7) ** 2, 0) * rng.uniform(0.7, 1, len(hour))
    net_wh = np.rint(net_kw * 1000 * (minutes / 60)).astype(np.int64)
    return net_wh, rng.random(net_wh.shape) > 1 / 30


def write_street(
    folder: Path, tables: str = "", minutes: int = 60, hours: int = 72, seed: int = 0
) -> Path:
    """Ana has a large solar roof, and one reading in thirty is missing. Returns community.toml."""
    folder.mkdir(parents=True, exist_ok=True)
    timeline = Timeline(_START, 60 * minutes, hours * 60 // minutes)
    net_wh, present = street_meters(minutes, hours, seed)
    readings = Readings(np.maximum(net_wh, 0), np.maximum(-net_wh, 0), present).only(present)
    write_plain_file(folder / "meters.csv", _MEMBERS, timeline, readings, ZoneInfo("UTC"))

    weather = (
        f"{datetime.fromtimestamp(_START + 3600 * at, UTC).isoformat()},{outdoor_c:.1f}"
        for at, outdoor_c in enumerate(9 - 6 * np.cos(np.arange(hours + 1) / 4))
    )
    (folder / "weather.csv").write_text("\n".join(["time,temperature_c", *weather]))
    if "[grid]" in tables:
        import pandapower

        from commonwatt.grid.village import village_net

        pandapower.to_json(village_net(generation=0, load=0), str(folder / "grid.json"))
    path = folder / "community.toml"
    path.write_text(_SETTINGS.format(minutes=minutes) + tables)
    return path
