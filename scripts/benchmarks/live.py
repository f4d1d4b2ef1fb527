"""The village with a process for each of its 16 households, and what an idle agent costs.

With arguments, only the cases whose names hold one of them are run.
"""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction
from functools import partial
from pathlib import Path

import psutil

from commonwatt.audit.sources import NodeAudit
from commonwatt.examples.catalogue import write_example
from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community
from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.live.rig.fast_clock import FastClock, wait_for
from commonwatt.live.rig.processes import Daemon
from commonwatt.live.rig.rig import Rig, RigSettings, set_up
from commonwatt.live.rig.village import Cut, write_cut
from commonwatt.live.runtime.services import Pace
from commonwatt.live.runtime.signals import stopped_by_signals
from commonwatt.model.choices import MarketName
from commonwatt.simulation.run import run_to_folder
from commonwatt.simulation.scenario import Options

_DAY = date(2016, 7, 15)
_IDLE_SECONDS = 60
_BATTERY = '[[batteries]]\nmember = "house-01"\ncapacity_kwh = 10\npower_kw = 5\n'
_THERMOSTAT = """\
[[thermostats]]
member = "house-01"
mode = "both"
power_kw = 3

[thermal]
weather = "weather.csv"
"""


@dataclass(frozen=True)
class Case:
    name: str
    market: MarketName
    is_flexible: bool = False
    minutes: int = 15
    hour: int = 0
    periods: int = 1


_CASES = (
    Case("dispatch, no devices", "dispatch", minutes=1, hour=16, periods=60),
    Case("dispatch, 6 generators", "dispatch", True, minutes=1, hour=20, periods=60),
    Case("auction, no devices", "auction"),
    Case("equilibrium, no devices", "equilibrium"),
    Case("equilibrium, 6 generators and a battery", "equilibrium", True),
)


def main() -> None:
    def is_wanted(name: str) -> bool:
        return any(word in name for word in sys.argv[1:] or [""])

    with stopped_by_signals(), tempfile.TemporaryDirectory() as scratch:
        write_example("village", Path(scratch))
        village = load_community(Path(scratch, "community.toml"))
        print("Case | Audit | Missing | Trades | Shared Wh | By run | Wall s | Largest agent, MB")
        for case in _CASES:
            if is_wanted(case.name):
                with tempfile.TemporaryDirectory() as folder:
                    print(*run_case(village, case, Path(folder)), sep=" | ", flush=True)
        if is_wanted("idle"):
            with tempfile.TemporaryDirectory() as folder:
                print_idle(village, Path(folder))


def run_case(village: Community, case: Case, folder: Path) -> tuple[object, ...]:
    devices = _generators(village) + _BATTERY * (case.market != "dispatch")
    cut = Cut(village.members, _DAY, case.minutes, devices * case.is_flexible)
    genesis = write_cut(village, cut, folder) + 3600 * case.hour
    layout = RigSettings(folder / "community.toml", case.market, genesis, lead_seconds=1)
    with start_node("anvil") as rpc, set_up(layout, rpc, folder, folder) as rig:
        started = time.monotonic()
        rig.start()
        FastClock(rig).run_to(rig.deployment.terms.schedule.end(case.periods - 1))
        seconds, largest_mb = time.monotonic() - started, max(map(_resident_mb, rig.agents))
        _require_no_warning(rig)
        rig.stop()
        audit = ["audit", "--rpc", rpc, "--address", rig.deployment.address, "--json"]
        said = subprocess.run([sys.executable, "-m", "commonwatt", *audit], capture_output=True)
        ledger = NodeAudit(rig.deployment).poll().ledger
    assert ledger is not None
    assert ledger.settled_periods == list(range(case.periods))
    live = ledger.results(range(case.periods))
    by_run = ""
    if not case.is_flexible:
        options = Options(case.market, "history", _DAY, _DAY)
        simulated = run_to_folder(rig.scenario.community, folder / "run", options, "none").results
        first = (genesis - simulated.timeline.start) // live.timeline.slot_seconds
        by_run = f"{simulated.bills.shared_wh[first : first + live.timeline.slots].sum():,}"
    return (
        case.name,
        "clean" if json.loads(said.stdout)["clean"] else "FAILED",
        live.missing.sum(),
        f"{len(live.trades):,}",
        f"{live.bills.shared_wh.sum():,}",
        by_run,
        f"{seconds:.0f}",
        f"{largest_mb:.0f}",
    )


def print_idle(village: Community, folder: Path) -> None:
    """On the real clock, with a block every two seconds, once it has placed an order."""
    hours = (f"{_DAY + timedelta(days)}T{h:02d}:00Z,15" for days in range(-5, 4) for h in range(24))
    (folder / "weather.csv").write_text("\n".join(["time,temperature", *hours]))
    generator = _generators(village).partition("\n\n")[0] + "\n"
    cut = Cut(["house-01", "house-02"], _DAY, devices=generator + _BATTERY + _THERMOSTAT)
    genesis = write_cut(village, cut, folder)
    print("\nMarket | Household | Resident MB | Share of a core")
    markets: tuple[MarketName, ...] = ("auction", "equilibrium")
    for market in markets:
        (own := folder / market).mkdir()
        layout = RigSettings(
            folder / "community.toml", market, genesis, Fraction(1), 30, Pace(1, 10)
        )
        with (
            start_node("anvil", options=["--block-time", "2"]) as rpc,
            set_up(layout, rpc, own, own) as rig,
        ):
            rig.start()
            for agent in rig.agents:
                wait_for(partial(_has_committed, agent), f"{agent.name} placed no order")
            before = list(map(_cpu_seconds, rig.agents))
            time.sleep(_IDLE_SECONDS)
            kinds = ("a battery, a generator, a thermostat and an inverter", "no device")
            for kind, agent, used in zip(kinds, rig.agents, before, strict=True):
                share = (_cpu_seconds(agent) - used) / _IDLE_SECONDS
                print(f"{market} | {kind} | {_resident_mb(agent):.0f} | {share:.1%}", flush=True)


def _generators(village: Community) -> str:
    text = village.path.read_text()
    return text[text.index("[[generators]]") : text.index("[grid]")]


def _require_no_warning(rig: Rig) -> None:
    """A daemon that gave up on another would still end in a clean audit."""
    for daemon in rig.daemons:
        for line in daemon.said().splitlines():
            if " INFO " not in line:
                raise SystemExit(f"{daemon.name}: {line}")


def _has_committed(agent: Daemon) -> bool:
    agent.require_running()
    return "sent: commit" in agent.said()


def _process(daemon: Daemon) -> psutil.Process:
    assert daemon.process is not None
    return psutil.Process(daemon.process.pid)


def _resident_mb(daemon: Daemon) -> float:
    return float(_process(daemon).memory_info().rss) / 1e6


def _cpu_seconds(daemon: Daemon) -> float:
    return sum(_process(daemon).cpu_times()[:2])


if __name__ == "__main__":
    main()
