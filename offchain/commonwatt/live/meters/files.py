"""One member's readings from a file, in any format that `commonwatt meters` reads."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.model.errors import InputError
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Ints


def read_slots(path: Path, member: str | None, slots: Timeline, zone: ZoneInfo) -> Ints:
    """Rows of slot, import and export, by slot. `slots` starts at slot 0.

    Another process reads the file, since the libraries for tables would stay in memory for good.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_read, path, member, slots, zone.key).result()


def _read(path: Path, member: str | None, slots: Timeline, zone_name: str) -> Ints:
    from commonwatt.inputs.meters.read import entries_for, meters_in, on_slots, open_files
    from commonwatt.inputs.tables.words import listed

    zone = ZoneInfo(zone_name)
    meters = meters_in(open_files(entries_for([path]), zone, slots.slot_seconds), zone)
    own = [meter for meter in meters if member in (None, meter.member)]
    if len(own) != 1:
        known = listed([meter.member for meter in meters], 8)
        raise InputError(f"{path}: it has readings of {known}: name one of them as meter.member")
    metered = on_slots(own, slots.slot_seconds, zone)
    first, offset = divmod(metered.timeline.start - slots.start, slots.slot_seconds)
    if offset:
        raise InputError(f"{path}: its slots do not start when the market's do: check its zone")
    readings = metered.readings
    present = np.flatnonzero(readings.present[0])
    return np.column_stack(
        (first + present, readings.import_wh[0, present], readings.export_wh[0, present])
    )
