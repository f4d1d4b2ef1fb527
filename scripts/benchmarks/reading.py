"""Time and memory to load a year of quarter-hourly readings, each case in a process of its own."""

import logging
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.load import load_community
from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline

ZONE = ZoneInfo("Europe/Vienna")
YEAR = Timeline(1_672_527_600, 900, 365 * 96)
SETTINGS = 'name = "b"\ntimezone = "Europe/Vienna"\n[tariff]\nimport = 0.162\nexport = 0.05\n'


def _readings(members: int) -> Readings:
    import_wh, export_wh = np.random.default_rng(1).integers(0, 2000, (2, members, YEAR.slots))
    return Readings(import_wh, export_wh, np.ones(import_wh.shape, np.bool_))


def _local_times() -> list[str]:
    return [f"{YEAR.local(slot, ZONE):%d.%m.%Y %H:%M}" for slot in range(YEAR.slots + 1)]


def _kwh(energy_wh: int) -> str:
    return f"{energy_wh // 1000},{energy_wh % 1000:03}"


def one_plain_file(folder: Path, readings: Readings) -> None:
    members = [f"house-{row:03}" for row in range(len(readings.present))]
    write_plain_file(folder / "meters.csv", members, YEAR, readings, ZONE)


def a_download_for_each_member(folder: Path, readings: Readings) -> None:
    ends = _local_times()[1:]
    for row, imports in enumerate(readings.import_wh.tolist()):
        lines = (f"{end};{_kwh(wh)};;\r\n" for end, wh in zip(ends, imports, strict=True))
        header = "Messzeitpunkt;Gemessener Verbrauch (kWh);Ersatzwert;\r\n"
        (folder / f"house-{row:03}.csv").write_text(header + "".join(lines), "utf-8-sig")


def a_column_for_each_member(folder: Path, readings: Readings) -> None:
    names = [f"house-{row:03} import kWh" for row in range(len(readings.present))]
    rows = zip(_local_times(), readings.import_wh.T.tolist(), strict=False)
    lines = [";".join([start, *map(_kwh, imports)]) for start, imports in rows]
    (folder / "meters.csv").write_text("\n".join([";".join(["start", *names]), *lines]))


def fluvius_downloads(folder: Path, readings: Readings) -> None:
    """The most wordy of the formats: two rows of eleven cells for each slot."""
    times = [text.replace(".", "-").replace(" ", ";") + ":00" for text in _local_times()]
    header = "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Meter;Metertype;Register;Volume;"
    for row, flows in enumerate(np.stack([readings.import_wh, readings.export_wh], 2).tolist()):
        lines = (
            f'{start};{end};="5414{row:014}";1SAG0000000000;Digitale meter;{register} Dag;'
            f"{_kwh(wh)};kWh;Gevalideerd\n"
            for (start, end), both in zip(pairwise(times), flows, strict=True)
            for register, wh in zip(("Afname", "Injectie"), both, strict=True)
        )
        (folder / f"{row}.csv").write_text(f"{header}Eenheid;Validatiestatus\n{''.join(lines)}")


Writer = Callable[[Path, Readings], None]


def _prepare(write: Writer, members: int, folder: Path) -> int:
    readings = _readings(members)
    write(folder, readings)
    entries = [f'[[meters]]\nfile = "{path.name}"\n' for path in sorted(folder.iterdir())]
    (folder / "community.toml").write_text(SETTINGS + "".join(entries))
    return int(readings.import_wh.sum())


def _load(folder: Path) -> tuple[int, float, float, float]:
    logging.disable(logging.WARNING)
    wall, cpu = time.perf_counter(), time.process_time()
    import_wh = int(load_community(folder / "community.toml").readings.import_wh.sum())
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return import_wh, time.perf_counter() - wall, time.process_time() - cpu, peak_gb


def main() -> None:
    cases: list[tuple[Writer, int]] = [(one_plain_file, members) for members in (50, 100, 200)]
    cases += [(a_download_for_each_member, 100), (a_column_for_each_member, 100)]
    cases += [(fluvius_downloads, 50)]
    for write, members in cases:
        fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
        with tempfile.TemporaryDirectory() as name, fresh:
            written_wh = fresh.submit(_prepare, write, members, Path(name)).result()
            read_wh, wall, cpu, peak_gb = fresh.submit(_load, Path(name)).result()
        if read_wh != written_wh:
            raise SystemExit(f"{write.__name__}: wrote {written_wh} Wh and read {read_wh} Wh")
        print(
            f"{write.__name__.replace('_', ' '):<28} {members:>4} members: "
            f"{wall:5.1f} s, {cpu:5.1f} s of CPU, {peak_gb:.2f} GB"
        )


if __name__ == "__main__":
    main()
