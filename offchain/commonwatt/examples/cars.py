"""The village with larger roofs, cheaper nights and six made-up cars."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from commonwatt.examples import village
from commonwatt.examples.files import NETWORK_FILE, write_community
from commonwatt.grid.village import write_village

_ROOFS = 2
_IMPORT = '[{ price = 0.13, from = "22:00", to = "06:00" }, { price = 0.19 }]'
_STAYS_FILE = "car.csv"
_CAR = '[[cars]]\nmember = "house-{node:02d}"\npower_kw = {power_kw}\n{when}\n'
_USUAL = 'arrives = "{}"\nleaves = "{}"\nneed_kwh = {}'.format
_CARS = {
    2: (11, _USUAL("17:30", "07:00", 12)),
    5: (11, _USUAL("18:15", "07:30", 9)),
    7: (3.7, _USUAL("13:30", "07:45", 7)),
    9: (11, _USUAL("08:00", "16:30", 10)),
    12: (7.4, _USUAL("06:30", "21:30", 8)),
    14: (11, f'stays = "{_STAYS_FILE}"'),
}


def write(folder: Path, seed: int = 0) -> None:
    cars = [_CAR.format(node=node, power_kw=kw, when=when) for node, (kw, when) in _CARS.items()]
    write_community(
        folder, "Village with cars", village.BUSES, village.net_kw(_ROOFS), cars, _IMPORT
    )
    write_village(folder / NETWORK_FILE)
    (folder / _STAYS_FILE).write_text(_stays(np.random.default_rng(seed)), encoding="utf-8")


def _stays(rng: np.random.Generator) -> str:
    """A car with no routine: out for up to ten hours, and then home for up to a day and a half."""
    rows, leaves = ["arrives,leaves,need_kwh\n"], datetime(2016, 1, 1, 8)  # noqa: DTZ001
    while leaves.year == 2016:
        away_hours = rng.uniform(2, 10)
        arrives = leaves + timedelta(hours=away_hours)
        leaves = arrives + timedelta(hours=rng.uniform(4, 36))
        rows.append(f"{arrives:%Y-%m-%d %H:%M},{leaves:%Y-%m-%d %H:%M},{2 * away_hours:.1f}\n")
    return "".join(rows)
