"""Writing the plain meter file."""

import csv
import gzip
import io
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import decimal_text

_MISSING = -1


def write_plain_file(
    path: Path, members: Sequence[str], timeline: Timeline, readings: Readings, zone: ZoneInfo
) -> None:
    """Write member after member, in local time with offsets. A name ending in .gz is gzipped."""
    times = [timeline.local(slot, zone).isoformat() for slot in range(timeline.slots)]
    columns = {"import_kwh": (readings.import_wh, readings.present)}
    columns["export_kwh"] = readings.export_wh, readings.present
    for heading, shared_wh in (
        ("shared_in_kwh", readings.shared_in_wh),
        ("shared_out_kwh", readings.shared_out_wh),
    ):
        if shared_wh is not None and readings.allocated is not None:
            columns[heading] = shared_wh, readings.allocated
    amounts_wh = reduce(np.union1d, (energy_wh for energy_wh, _ in columns.values())).tolist()
    kwh = {wh: decimal_text(wh, 3) for wh in amounts_wh}
    kwh[_MISSING] = ""
    # With no time in its header, a gzip file of the same readings is the same file.
    with gzip.GzipFile(path, "wb", 6, mtime=0) if path.suffix == ".gz" else path.open("wb") as file:
        file.write(f"time,member,{','.join(columns)}\n".encode())
        for row, member in enumerate(map(_cell, members)):
            cells = [
                [kwh[wh] for wh in np.where(known[row], energy_wh[row], _MISSING).tolist()]
                for energy_wh, known in columns.values()
            ]
            lines = map(",".join, zip(times, [member] * len(times), *cells, strict=True))
            file.write(("\n".join(lines) + "\n").encode())


def _cell(member: str) -> str:
    """Quoted once, since a writer that looks at every cell takes several times as long."""
    text = io.StringIO()
    csv.writer(text).writerow([member])
    return text.getvalue().removesuffix("\r\n")
