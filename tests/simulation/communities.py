"""Small seeded communities, written as a user would write them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

MEMBERS = ("ana", "ben", "cal", "dee")
ROME = ZoneInfo("Europe/Rome")


def sunny_days(slots, seed=0):
    """Net Wh for each member and hour. Ana and Dee have panels."""
    rng = np.random.default_rng(seed)
    sun = np.clip(np.sin((np.arange(slots) % 24 - 6) * np.pi / 12), 0, None)
    panels = np.array([[2500], [0], [0], [1100]]) * sun * rng.uniform(0.5, 1, slots)
    return np.rint(rng.integers(100, 900, (4, slots)) - panels).astype(int)


def write_community(
    folder, net_wh=None, start="2025-06-02", members=MEMBERS, settings="", blank=()
):
    """Hourly readings from a local midnight. `blank` lists (member, slot) with empty cells."""
    net_wh = sunny_days(72) if net_wh is None else net_wh
    first = datetime.fromisoformat(start).replace(tzinfo=ROME).astimezone(UTC)
    lines = ["time,member,import_kwh,export_kwh"]
    for (member, slot), wh in np.ndenumerate(net_wh):
        time = (first + timedelta(hours=slot)).astimezone(ROME).isoformat()
        cells = "," if (member, slot) in blank else f"{max(wh, 0) / 1000},{max(-wh, 0) / 1000}"
        name = members[member].replace('"', '""')
        lines.append(f'{time},"{name}",{cells}')
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "meters.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    (folder / "community.toml").write_text(
        'name = "Via Marengo"\ntimezone = "Europe/Rome"\ncurrency = "EUR"\ninterval_minutes = 60\n'
        "[tariff]\nimport = 0.162\nexport = 0.05\nfee = 0.01\n"
        f'[[meters]]\nfile = "meters.csv"\n{settings}'
    )
    return folder / "community.toml"


def write_street(folder, rules, top="", allocation=None):
    """Three days on which the roof feeds in 1 kWh at noon, Ana draws 700 Wh and Ben 100 Wh.

    `rules` are the tables of the settings. `allocation` is the noon's shared kWh of each meter.
    """
    noon_kwh = {"ana": (0.7, 0), "ben": (0.1, 0), "roof": (0, 1)}
    first = datetime(2025, 6, 2, tzinfo=ROME)
    lines = [
        "time,member,import_kwh,export_kwh" + ",shared_in_kwh,shared_out_kwh" * bool(allocation)
    ]
    for member, flows in noon_kwh.items():
        for hour in range(72):
            cells = [*flows, *(allocation[member] if allocation else ())]
            row = cells if hour % 24 == 12 else [0] * len(cells)
            time = (first + timedelta(hours=hour)).isoformat()
            lines.append(",".join(map(str, [time, member, *row])))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "meters.csv").write_text("\n".join(lines) + "\n")
    (folder / "community.toml").write_text(
        f'name = "Street"\ntimezone = "Europe/Rome"\ninterval_minutes = 60\n{top}\n{rules}\n'
        '[[meters]]\nfile = "meters.csv"\n'
    )
    return folder / "community.toml"
