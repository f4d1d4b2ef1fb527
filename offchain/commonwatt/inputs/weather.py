"""Outdoor temperature, from an EPW file or a table."""

import logging
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.files import decode, read_bytes
from commonwatt.inputs.settings.thermostat import WeatherFile
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.zones import local_text
from commonwatt.inputs.weather_epw import read_epw
from commonwatt.inputs.weather_table import read_weather_table
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats, Ints

_log = logging.getLogger(__name__)

_MAX_BYTES = 2**27
_QUIET_GAP_HOURS, _LONGEST_GAP_HOURS = 6, 24
_OVERHANG_HOURS = 3
"""How far a run may reach beyond the first or the last temperature."""


@dataclass(frozen=True)
class Weather:
    times: Ints
    """Unix times, ascending."""
    outdoor_c: Floats

    def at(self, times: Ints) -> Floats:
        return np.asarray(np.interp(times, self.times, self.outdoor_c), np.float64)


def read_weather(stated: WeatherFile, folder: Path, zone: ZoneInfo, run: Timeline) -> Weather:
    """The unbroken stretch of the file's temperatures that covers the run."""
    path = folder / stated.file
    content = read_bytes(path, _MAX_BYTES)
    if path.name.lower().endswith((".epw", ".epw.gz")) or b"\nDATA PERIODS," in content:
        if stated.model_fields_set != {"file"}:
            raise InputError(f"{path}: an EPW file describes itself: give weather only its name")
        times, outdoor_c = read_epw(path, decode(path, content), run)
    else:
        source = Source(path, stated, "weather = { file = … } under [thermal]")
        times, outdoor_c = read_weather_table(source, content, stated.column, zone)
    if not len(times):
        raise InputError(f"{path}: it holds no temperatures: check the download")
    kept = _covering(path, times, zone, run)
    _warn_of_gaps(path, times[kept], zone, run)
    return Weather(times[kept], outdoor_c[kept])


def _covering(path: Path, times: Ints, zone: ZoneInfo, run: Timeline) -> slice:
    overhang = _OVERHANG_HOURS * 3600
    breaks = np.flatnonzero(np.diff(times) > _LONGEST_GAP_HOURS * 3600) + 1
    lacking = run.start
    for first, stop in zip([0, *breaks], [*breaks, len(times)], strict=True):
        if times[first] - overhang <= run.start <= times[stop - 1] + overhang:
            if run.end <= times[stop - 1] + overhang:
                return slice(first, stop)
            lacking = max(int(times[stop - 1]), run.start)
    raise InputError(
        f"{path}: temperatures are missing from {local_text(lacking, zone)}, but the run lasts "
        f"from {local_text(run.start, zone)} to {local_text(run.end, zone)}: add them, or narrow "
        "--from and --to"
    )


def _warn_of_gaps(path: Path, times: Ints, zone: ZoneInfo, run: Timeline) -> None:
    gaps = np.diff(times) * ((times[1:] > run.start) & (times[:-1] < run.end))
    if gaps.max(initial=0) > _QUIET_GAP_HOURS * 3600:
        _log.warning(
            "%s: temperatures are up to %.0f hours apart, after %s: a straight line joins them",
            path,
            gaps.max() / 3600,
            local_text(int(times[gaps.argmax()]), zone),
        )
