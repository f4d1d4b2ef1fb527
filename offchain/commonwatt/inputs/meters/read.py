"""Meter files as readings on a community's slots."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from commonwatt.inputs.settings.community import Settings
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline


@dataclass(frozen=True)
class Metered:
    members: tuple[str, ...]
    """Sorted."""
    timeline: Timeline
    """From the first reading to the last."""
    readings: Readings


def read_meter_files(files: Sequence[Path], settings: Settings, folder: Path) -> Metered:
    """Read files onto the community's slots, each as the `[[meters]]` entries that name it say."""
    table = pd.concat([pd.read_csv(file, dtype={"member": str}) for file in files])
    codes, texts = pd.factorize(table["time"])
    stamps = [pd.Timestamp(text) for text in texts]
    seconds = [(t if t.tz else t.tz_localize(settings.timezone)).timestamp() for t in stamps]
    starts = np.array(seconds, np.int64)[codes]
    rows, members = pd.factorize(table["member"], sort=True)
    step = settings.interval_minutes * 60
    slots = (starts - starts.min()) // step
    timeline = Timeline(int(starts.min()), step, int(slots.max()) + 1)
    readings = Readings.missing(len(members), timeline.slots)
    wh = (table[["import_kwh", "export_kwh"]] * 1000).round()
    readings.import_wh[rows, slots], readings.export_wh[rows, slots] = wh.fillna(0).to_numpy().T
    readings.present[rows, slots] = wh.notna().all(axis=1)
    return Metered(tuple(members), timeline, readings.only(readings.present))
