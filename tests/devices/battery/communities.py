"""Small made-up communities, in hourly slots from 1 June 2024."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from commonwatt.inputs.load import load_community
from commonwatt.model.readings import Readings
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario

MEMBERS = ("ana", "ben", "cal", "dee")
FLAT = "import = 0.162\nexport = 0.05\n"


def private(member="ben", capacity_kwh=6, power_kw=3, efficiency=0.95):
    return (
        f'[[batteries]]\nmember = "{member}"\ncapacity_kwh = {capacity_kwh}\n'
        f"power_kw = {power_kw}\nefficiency = {efficiency}\n"
    )


def shared(name="hall", owners="", **size):
    return private(name, **size).replace("member =", "name =") + owners


def generator(member="cal", more=""):
    return (
        f'[[generators]]\nmember = "{member}"\npower_kw = 2\n'
        f"cost_linear = 0.09\ncost_quadratic = 0.02\n{more}"
    )


def sunny_wh(days=4, seed=0):
    """[member, slot]: Ana has a large solar roof, and the others only consume."""
    rng = np.random.default_rng(seed)
    hour = np.arange(24 * days) % 24
    net = rng.uniform(0.8, 1.2, (4, len(hour))) * (400 + 600 * (hour >= 18))
    sun = np.maximum(1 - ((hour - 12) / 5) ** 2, 0) * np.repeat(rng.uniform(0.8, 1, days), 24)
    net[0] -= 7000 * sun
    return net.astype(np.int64)


def write(folder, tables="", net_wh=None, tariff=FLAT):
    net_wh = sunny_wh() if net_wh is None else net_wh
    start = datetime(2024, 6, 1, tzinfo=UTC)
    rows = [
        f"{(start + timedelta(hours=slot)).isoformat()},{member},{max(wh, 0) / 1000},"
        f"{max(-wh, 0) / 1000}\n"
        for member, row in zip(MEMBERS, net_wh.tolist(), strict=False)
        for slot, wh in enumerate(row)
    ]
    (folder / "meters.csv").write_text("time,member,import_kwh,export_kwh\n" + "".join(rows))
    path = folder / "community.toml"
    path.write_text(
        'name = "Test"\ntimezone = "UTC"\ninterval_minutes = 60\n'
        f'[tariff]\n{tariff}[[meters]]\nfile = "meters.csv"\n{tables}'
    )
    return path


def make(folder, tables="", net_wh=None, tariff=FLAT):
    return load_community(write(folder, tables, net_wh, tariff))


def with_net(community, net_wh, present=True):
    present = np.broadcast_to(present, net_wh.shape)
    readings = Readings(net_wh.clip(0), (-net_wh).clip(0), present).only(present)
    return replace(community, readings=readings)


@dataclass
class Played:
    scenario: object
    market: object
    batteries: object
    outcomes: list
    results: object

    def bill_nano(self, member=None):
        bills = self.results.bills.bill_nano
        return int((bills if member is None else bills[self.results.members.index(member)]).sum())


def play(community, market="pool", forecast="history"):
    scenario = make_scenario(community, Options(market, forecast))
    simulation, outcomes = Simulation(scenario), []
    results, batteries = (
        simulation.run(outcomes.append),
        simulation.context.simulators.get("batteries"),
    )
    return Played(scenario, simulation.market, batteries, outcomes, results)
