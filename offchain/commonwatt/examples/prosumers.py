"""The case study of Siozios (2024): 100 buildings with solar, wind, funds and shared storage."""

from collections.abc import Iterator
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.examples.buildings import TEMPLATES, Buildings, make_buildings
from commonwatt.examples.files import net_readings
from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import NANO, decimal_text, round_div

ZONE = ZoneInfo("Europe/Athens")
YEAR = Timeline(start=1_735_682_400, slot_seconds=900, slots=365 * 96)
"""2025, in local time."""

SEED = 2024
COUNT = 100
_IMPORT_MICRO = 162_000
_METERS = "meters.csv.gz"
# The paper's choices: funds, a cluster's size, and its storage as a share of its mean daily load.
_FUNDS_PERCENT, _CLUSTER, _STORAGE_PERCENT = 60, 4, 10
# The paper has a price for each source but gives neither. These are thousandths for a kWh.
_SOLAR_ASKS, _WIND_ASKS = (55, 75), (65, 85)

_HEAD = f"""\
# A synthetic community: nothing in it was measured. Its readings already hold each building's
# heating and cooling, so [[thermostats]] for the same rooms would count them twice.
format = 1
name = "Hundred prosumers"
timezone = "{ZONE.key}"
currency = "EUR"
interval_minutes = {YEAR.slot_seconds // 60}

[tariff]
import = {decimal_text(_IMPORT_MICRO // 1000, 3)}
export = 0.05
fee = 0.0

[[meters]]
file = "{_METERS}"
"""


def write(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    buildings = make_buildings(rng, COUNT, YEAR, ZONE)
    members = member_ids(buildings)
    (folder / "community.toml").write_text(settings_text(rng, buildings), encoding="utf-8")
    write_plain_file(folder / _METERS, members, YEAR, readings_of(buildings), ZONE)


def member_ids(buildings: Buildings) -> list[str]:
    """Such as `b007-t3`: the seventh building, which follows the third template."""
    return [
        f"b{number:03d}-t{TEMPLATES.index(template) + 1}"
        for number, template in enumerate(buildings.templates, start=1)
    ]


def readings_of(buildings: Buildings) -> Readings:
    return net_readings(buildings.load_wh - buildings.solar_wh - buildings.wind_wh)


def settings_text(rng: np.random.Generator, buildings: Buildings) -> str:
    return "\n".join([_HEAD, *_members(rng, buildings), *_batteries(buildings)])


def _members(rng: np.random.Generator, buildings: Buildings) -> Iterator[str]:
    rows = zip(member_ids(buildings), buildings.templates, buildings.load_wh, strict=True)
    for member, template, load_wh in rows:
        funds_cents = round_div(int(load_wh.sum()) * _IMPORT_MICRO * _FUNDS_PERCENT, NANO)
        table = f'[[members]]\nid = "{member}"\nfunds = {decimal_text(funds_cents, 2)}\n'
        if template.solar_share:
            table += f"solar_ask = {decimal_text(int(rng.integers(*_SOLAR_ASKS)), 3)}\n"
        if template.wind_share:
            table += f"wind_ask = {decimal_text(int(rng.integers(*_WIND_ASKS)), 3)}\n"
        yield table


def _batteries(buildings: Buildings) -> Iterator[str]:
    members = member_ids(buildings)
    for first in range(0, len(members), _CLUSTER):
        cluster = slice(first, first + _CLUSTER)
        load_wh = buildings.load_wh[cluster]
        capacity_wh = int(load_wh.sum()) * YEAR.slots_per_day // load_wh.shape[1]
        capacity_wh = capacity_wh * _STORAGE_PERCENT // 100
        owners = ", ".join(f'"{member}"' for member in members[cluster])
        yield (
            f'[[batteries]]\nname = "store-{first // _CLUSTER + 1:02d}"\nowners = [{owners}]\n'
            f"capacity_kwh = {decimal_text(capacity_wh, 3)}\n"
            f"power_kw = {decimal_text(capacity_wh // 2, 3)}\nefficiency = 0.95\n"
        )
