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


def write_plain_file(
    path: Path, members: Sequence[str], timeline: Timeline, readings: Readings, zone: ZoneInfo
) -> None:
    """Write member after member, in local time with offsets. A name ending in .gz is gzipped."""
    times = [timeline.local(slot, zone).isoformat() for slot in range(timeline.slots)]
    amounts_wh = np.union1d(readings.import_wh, readings.export_wh).tolist()
    kwh = {wh: decimal_text(wh, 3) for wh in amounts_wh}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("time", "member", "import_kwh", "export_kwh"))
    for row, member in enumerate(members):
        columns = (readings.import_wh[row], readings.export_wh[row], readings.present[row])
        writer.writerows(
            (time, member, kwh[import_wh], kwh[export_wh]) if present else (time, member, "", "")
            for time, import_wh, export_wh, present in zip(
                times, *(column.tolist() for column in columns), strict=True
            )
        )
    content = text.getvalue().encode()
    path.write_bytes(gzip.compress(content, 6, mtime=0) if path.suffix == ".gz" else content)
