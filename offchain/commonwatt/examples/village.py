"""Sixteen households on Galici's feeder, with a year of SimBench's load and solar profiles."""

import gzip
from pathlib import Path

import numpy as np

from commonwatt.examples.files import DATA, NETWORK_FILE, write_community
from commonwatt.grid.village import LOADS_KW_KVAR, UNITS, write_village
from commonwatt.model.units import Floats

EXTRACT = "village.csv.gz"
HOUSEHOLD_PROFILES = ("H0-A", "H0-B", "H0-C", "H0-G", "H0-L")
PROFILE_SCALE = 1000
BUSES = {f"house-{node:02d}": node for node in sorted(LOADS_KW_KVAR)}

_WEEK_SLOTS = 7 * 96
# The paper's costs all lie below the export price, where every unit would always run flat out.
_FUEL_PER_KWH = 0.05
_GENERATOR = """\
[[generators]]
member = "{member}"
power_kw = {power_kw}
cost_linear = {linear:.3f}
cost_quadratic = {quadratic:.3f}
self_supply = false   # it runs only when a market dispatches it
"""


def write(folder: Path) -> None:
    members = {node: member for member, node in BUSES.items()}
    generators = [
        _GENERATOR.format(
            member=members[node],
            power_kw=unit.power_kw,
            linear=unit.cost_per_mw / 1000 + _FUEL_PER_KWH,
            quadratic=unit.cost_per_mw2 / 100,
        )
        for node, unit in UNITS.items()
    ]
    write_community(folder, "Village", BUSES, net_kw(), generators)
    write_village(folder / NETWORK_FILE)


def net_kw(roof_scale: float = 1) -> Floats:
    """[node, slot]. Homes that share a profile are weeks apart, so that their peaks differ."""
    rows = gzip.decompress((DATA / EXTRACT).read_bytes()).decode().splitlines()
    profiles = np.loadtxt(rows, delimiter=",", skiprows=1).T / PROFILE_SCALE
    households, solar = np.split(profiles, [len(HOUSEHOLD_PROFILES)])
    net_kw = np.zeros((len(LOADS_KW_KVAR), profiles.shape[1]))
    for node, (peak_kw, _) in LOADS_KW_KVAR.items():
        weeks, profile = divmod(node - 1, len(households))
        net_kw[node - 1] = peak_kw * np.roll(households[profile], (weeks - 1) * _WEEK_SLOTS)
    for roof, (node, unit) in enumerate(UNITS.items()):
        net_kw[node - 1] -= roof_scale * unit.power_kw * solar[roof % len(solar)]
    return net_kw
