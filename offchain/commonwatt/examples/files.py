"""The files that every example community consists of."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from pyarrow import csv

from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats, decimal_text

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
import = 0.162
export = 0.05
fee = 0.0

[[meters]]
file = "meters.csv"
"""


def write_community(
    folder: Path, name: str, buses: Mapping[str, int], net_kw: Floats, devices: Sequence[str]
) -> None:
    """Write all but the network. `net_kw` is [member, slot], and `devices` are TOML tables."""
    places = "".join(f"{member} = {bus}\n" for member, bus in buses.items())
    grid = f'[grid]\nfile = "{NETWORK_FILE}"\n\n[grid.buses]\n{places}'
    tables = [_HEAD.format(name=name), *devices, grid]
    (folder / "community.toml").write_text("\n".join(tables), encoding="utf-8")
    (folder / "NOTICE.txt").write_bytes((DATA / "NOTICE.txt").read_bytes())
    _write_meters(folder / "meters.csv", list(buses), net_kw)


def _write_meters(path: Path, members: Sequence[str], net_kw: Floats) -> None:
    net_wh = np.rint(net_kw * 1000 * _YEAR.slot_hours).astype(np.int64)
    times = pa.array([_YEAR.local(slot, _ZONE).isoformat() for slot in range(_YEAR.slots)])
    kwh = pa.array([decimal_text(wh, 3) for wh in range(np.abs(net_wh).max() + 1)])
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    header = ["time", "member", "import_kwh", "export_kwh"]
    with path.open("wb") as file:
        file.write(",".join(header).encode() + b"\n")
        for member, wh in zip(members, net_wh, strict=True):
            energies = [kwh.take(np.maximum(flow, 0)) for flow in (wh, -wh)]
            columns = [times, pa.repeat(member, len(times)), *energies]
            csv.write_csv(pa.table(columns, header), file, options)
