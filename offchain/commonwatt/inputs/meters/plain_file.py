"""Writing the plain meter file."""

import csv
import gzip
import io
from collections.abc import Sequence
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
    amounts_wh = np.union1d(readings.import_wh, readings.export_wh).tolist()
    kwh = {wh: decimal_text(wh, 3) for wh in amounts_wh}
    kwh[_MISSING] = ""
    # With no time in its header, a gzip file of the same readings is the same file.
    with gzip.GzipFile(path, "wb", 6, mtime=0) if path.suffix == ".gz" else path.open("wb") as file:
        file.write(b"time,member,import_kwh,export_kwh\n")
        for row, member in enumerate(map(_cell, members)):
            imports, exports = (
                np.where(readings.present[row], energy_wh[row], _MISSING).tolist()
                for energy_wh in (readings.import_wh, readings.export_wh)
            )
            lines = [
                f"{time},{member},{kwh[import_wh]},{kwh[export_wh]}\n"
                for time, import_wh, export_wh in zip(times, imports, exports, strict=True)
            ]
            file.write("".join(lines).encode())


def _cell(member: str) -> str:
    """Quoted once, since a writer that looks at every cell takes several times as long."""
    text = io.StringIO()
    csv.writer(text).writerow([member])
    return text.getvalue().removesuffix("\r\n")
