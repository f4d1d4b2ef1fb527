"""Any SimBench low-voltage grid as a community: one member for each bus with a load."""

from pathlib import Path

from commonwatt.examples.files import NETWORK_FILE, write_community
from commonwatt.grid.simbench import export_grid

_BATTERY = """\
[[batteries]]
member = "{member}"
capacity_kwh = {capacity_kwh}
power_kw = {power_kw}
efficiency = 0.95
"""


def write(folder: Path, code: str) -> None:
    homes = export_grid(code, folder / NETWORK_FILE)
    members = {bus: f"bus-{bus:03d}" for bus in homes.buses}
    batteries = [
        _BATTERY.format(member=members[bus], capacity_kwh=round(kwh, 3), power_kw=round(kwh / 2, 3))
        for bus, kwh in homes.storage_kwh.items()
    ]
    buses = {member: bus for bus, member in members.items()}
    write_community(folder, f"SimBench {code}", buses, homes.net_kw, batteries)
