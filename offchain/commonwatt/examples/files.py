"""The files that every example community consists of."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats, Ints

NETWORK_FILE = "network.json"
DATA = files("commonwatt.examples") / "data"

_ZONE = ZoneInfo("Europe/Berlin")
# SimBench's profiles cover 2016 in German time, in quarters of an hour.
_YEAR = Timeline(start=1_451_602_800, slot_seconds=900, slots=366 * 96)

_HEAD = """\
format = 1
name = "{name}"
timezone = "Europe/Berlin"
currency = "EUR"
interval_minutes = 15

[tariff]
import = {import_price}
export = 0.05
fee = 0.0

[[meters]]
file = "meters.csv"
"""


def write_community(
    folder: Path,
    name: str,
    buses: Mapping[str, int],
    net_kw: Floats,
    devices: Sequence[str],
    import_price: str = "0.162",
) -> None:
    """Write all but the network. `net_kw` is [member, slot], and `devices` are TOML tables."""
    places = "".join(f"{member} = {bus}\n" for member, bus in buses.items())
    grid = f'[grid]\nfile = "{NETWORK_FILE}"\n\n[grid.buses]\n{places}'
    tables = [_HEAD.format(name=name, import_price=import_price), *devices, grid]
    (folder / "community.toml").write_text("\n".join(tables), encoding="utf-8")
    (folder / "NOTICE.txt").write_bytes((DATA / "NOTICE.txt").read_bytes())
    net_wh = np.rint(net_kw * 1000 * _YEAR.slot_hours).astype(np.int64)
    write_plain_file(folder / "meters.csv", list(buses), _YEAR, net_readings(net_wh), _ZONE)


def net_readings(net_wh: Ints) -> Readings:
    return Readings(np.maximum(net_wh, 0), np.maximum(-net_wh, 0), np.ones(net_wh.shape, np.bool_))
