"""A live auction of 16 agents with devices, for 14 days under 300 faults; and a day of 50 agents.

It exits with 1 unless every slot is billed on exactly what its meter counted, the audit is clean,
no daemon met a bug, and the last days take no more memory and time than the first.
"""

import argparse
import json
import logging
import random
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from datetime import UTC, date, datetime
from pathlib import Path
from statistics import mean
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import psutil

from commonwatt.audit.sources import NodeAudit
from commonwatt.examples.catalogue import write_example
from commonwatt.inputs.household import BrokerSettings
from commonwatt.inputs.load import load_community
from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.node_url import RPC_VARIABLE
from commonwatt.live.rig.fast_clock import FastClock, wait_for
from commonwatt.live.rig.processes import Daemon
from commonwatt.live.rig.rig import Rig, RigSettings, set_up
from commonwatt.live.runtime.broker import Broker, Incoming
from commonwatt.live.runtime.health import Health
from commonwatt.live.runtime.services import Pace
from commonwatt.live.runtime.signals import stopped_by_signals
from commonwatt.live.topics import HomeTopics
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import DAY_SECONDS
from scripts.benchmarks._faults import Faults
from tests.proxy import Proxy

_FIRST_DAY, _HISTORY_DAYS = date(2016, 4, 11), 7
_SETTINGS = """\
name = "Soak"
timezone = "UTC"
meters = [{ file = "meters.csv" }]
tariff = { import = 0.162, export = 0.05 }
thermal = { weather = "weather.csv" }
"""
_DEVICES = (
    '[[batteries]]\nmember = "{}"\ncapacity_kwh = 10\npower_kw = 5\n',
    '[[thermostats]]\nmember = "{}"\nmode = "heat"\npower_kw = 3\n',
    '[[generators]]\nmember = "{}"\npower_kw = 2\ncost_linear = 0.1\n',
    "",
)
"""The households take these in turn. The first of each kind is never killed, and is measured."""
_MOST_GROWTH = {"agent_mb": 1.1, "agent_loops": 1.25, "requests": 1.25, "wall_seconds": 1.25}
_POLL = "eth_getBlockByNumber"


class Day(NamedTuple):
    agent_mb: float
    agent_cpu_seconds: float
    agent_loops: float
    """The same time in runs of a fixed loop, since a shared machine's speed drifts."""
    operator_mb: float
    node_cpu_seconds: float
    polls: int
    requests: int
    """All others that the daemons make. Unlike polls, they do not grow with the wall time."""
    wall_seconds: float
    faults: int
    load: float


def write_community(folder: Path, members: int, days: int) -> int:
    """The village's homes, again with other weeks where more are needed. Returns the genesis."""
    (folder / "village").mkdir(parents=True)
    write_example("village", folder / "village")
    village = load_community(folder / "village/community.toml")
    whole, homes = village.timeline, len(village.members)
    genesis = int(datetime.combine(_FIRST_DAY, datetime.min.time(), UTC).timestamp())
    first = whole.slot_at(genesis - _HISTORY_DAYS * DAY_SECONDS)
    timeline = whole.window(first, first + (_HISTORY_DAYS + days + 2) * whole.slots_per_day)
    weeks, rows = np.divmod(np.arange(members)[:, None], homes)
    slots = first + 7 * whole.slots_per_day * weeks + np.arange(timeline.slots)
    recorded = village.readings
    readings = Readings(recorded.import_wh[rows, slots], recorded.export_wh[rows, slots], slots > 0)
    names = [f"house-{number:02}" for number in range(members)]
    write_plain_file(folder / "meters.csv", names, timeline, readings, ZoneInfo("UTC"))
    hours = range(timeline.start, timeline.end + 1, 3600)
    weather = (
        f"{datetime.fromtimestamp(at, UTC).isoformat()},{9 - 5 * np.cos(at / 13_751):.1f}"
        for at in hours
    )
    (folder / "weather.csv").write_text("\n".join(["time,temperature_c", *weather]))
    devices = (_DEVICES[n % len(_DEVICES)].format(name) for n, name in enumerate(names))
    (folder / "community.toml").write_text(_SETTINGS + "".join(devices))
    return genesis


class Meters:
    """Hears what the plant's meters publish, which is the truth that bills are held against."""

    def __init__(self, rig: Rig) -> None:
        self._registers_wh: dict[int, dict[int, list[int]]] = defaultdict(dict)
        self._members = {HomeTopics.usual(n).measured("meter"): n for n in range(len(rig.members))}
        settings = BrokerSettings(url=rig.broker.url)
        self.broker = Broker(settings, Path(), "soak", Health("soak"), keeps_session=True)
        for topic in self._members:
            self.broker.subscribe(topic, self._take, durable=True)
        self.broker.connect()

    def has_heard(self, moment: int) -> bool:
        return len(self._registers_wh[moment]) == len(self._members)

    def counted_wh(self, edges: range) -> np.ndarray:
        """[import and export, member, slot]"""
        heard = [[wh for _, wh in sorted(self._registers_wh[edge].items())] for edge in edges]
        return np.diff(np.array(heard).T)

    def _take(self, delivery: Incoming) -> None:
        told = json.loads(delivery.payload)
        registers_wh = [told["import_wh"], told["export_wh"]]
        self._registers_wh[told["time"]][self._members[delivery.topic]] = registers_wh


def soak(folder: Path, members: int, days: int, faults: int, seed: int) -> bool:
    print(f"{members} agents for {days} days, under {faults} faults", flush=True)
    genesis = write_community(folder, members, days)
    logging.basicConfig(
        filename=folder / "faults.log", format="%(asctime)s %(message)s", level="INFO", force=True
    )
    # Polling is most of an idle daemon's work, and all of them share this machine.
    pace = Pace(poll_seconds=members / 100, patience_seconds=members / 4)
    layout = RigSettings(folder / "community.toml", "auction", genesis, pace=pace)
    with ExitStack() as stack:
        rpc = stack.enter_context(start_node("anvil"))
        proxy = stack.enter_context(Proxy(rpc))
        rig = stack.enter_context(set_up(layout, rpc, folder, folder))
        for daemon in (rig.operator, *rig.agents):
            daemon.environment[RPC_VARIABLE] = proxy.url
        stack.callback(_keep_chain, rig)
        rig.start()
        meters, clock = Meters(rig), FastClock(rig)
        stack.enter_context(closing(meters.broker))
        spared, victims = rig.agents[: len(_DEVICES)], rig.agents[len(_DEVICES) :]
        trouble = Faults(rig, clock, proxy, [rig.operator, *victims], seed)
        end = genesis + days * DAY_SECONDS
        moments = sorted(random.Random(seed).sample(range(genesis, end), faults))
        figures = _run(rig, clock, proxy, trouble, moments, spared, days)
        while not trouble.is_calm:
            _step(rig, clock, trouble)
        wait_for(lambda: meters.has_heard(end), "the plant's last samples did not come")
        clock.run_to(rig.deployment.time() + 3600)
        print("Faults:", ", ".join(f"{n} {kind}" for kind, n in trouble.counts.items()) or "none")
        return _is_exact(rig, meters, days) & _is_flat(figures)


def _step(rig: Rig, clock: FastClock, trouble: Faults) -> None:
    clock.move_to(clock.next_moment(rig.deployment.time()))
    trouble.step()
    clock.wait()


def _run(
    rig: Rig,
    clock: FastClock,
    proxy: Proxy,
    trouble: Faults,
    moments: list[int],
    spared: list[Daemon],
    days: int,
) -> list[Day]:
    schedule, figures = rig.deployment.terms.schedule, []
    clock.run_to(schedule.start(0))
    agents = _processes(spared)
    nodes = [one for one in psutil.Process().children(recursive=True) if one.name() == "anvil"]

    def spent() -> np.ndarray:
        cpu = (mean(sum(one.cpu_times()[:2]) for one in some) for some in (agents, nodes))
        asked = proxy.asked.copy()
        return np.array([*cpu, asked.pop(_POLL), asked.total(), time.monotonic(), -len(moments)])

    print("day", *Day._fields, sep=" | ")
    for day in range(days):
        before, loops = spent(), []
        while (now := rig.deployment.time()) < schedule.end(day):
            while moments and moments[0] <= now + schedule.slot_seconds:
                moments.pop(0)
                trouble.begin_one()
            _step(rig, clock, trouble)
            loops.append(_loop_seconds())
        cpu, node_cpu, *rest = spent() - before
        agent = _resident_mb(agents), cpu, cpu / mean(loops)
        operator_mb = _resident_mb(_processes([rig.operator]))
        figures.append(Day._make((*agent, operator_mb, node_cpu, *rest, psutil.getloadavg()[1])))
        print(day + 1, *(f"{round(figure, 1):g}" for figure in figures[-1]), sep=" | ", flush=True)
    return figures


def _processes(daemons: list[Daemon]) -> list[psutil.Process]:
    return [psutil.Process(daemon.process.pid) for daemon in daemons if daemon.process]


def _resident_mb(processes: list[psutil.Process]) -> float:
    return mean(one.memory_info().rss for one in processes) / 1e6 if processes else np.nan


def _loop_seconds() -> float:
    before = time.thread_time()
    sum(number * number for number in range(50_000))
    return time.thread_time() - before


def _keep_chain(rig: Rig) -> None:
    """For `anvil_loadState`."""
    (rig.folder / "chain.hex").write_text(rig.deployment.node.request("anvil_dumpState"))


def _is_exact(rig: Rig, meters: Meters, days: int) -> bool:
    audit, schedule = NodeAudit(rig.deployment).poll(), rig.deployment.terms.schedule
    assert audit.ledger is not None
    if unsettled := sorted(set(range(days)) - set(audit.ledger.settled_periods)):
        print(f"Periods that were not settled: {unsettled}")
        return False
    results = audit.ledger.results(range(days))
    billed = results.readings
    edges = range(schedule.start(0), schedule.start(days) + 1, schedule.slot_seconds)
    billed_wh, counted_wh = np.stack((billed.import_wh, billed.export_wh)), meters.counted_wh(edges)
    differs = (billed_wh != counted_wh).any(0)
    for member, slot in np.argwhere(differs | ~billed.present):
        told = billed_wh[:, member, slot] if billed.present[member, slot] else "nothing"
        logging.info("%d at %d: %s for %s", member, edges[slot], told, counted_wh[:, member, slot])
    for finding in audit.verdict.findings:
        logging.info("%s", finding)
    lost, wrong = int((~billed.present).sum()), int((differs & billed.present).sum())
    bugs = [daemon.name for daemon in rig.daemons if "Traceback" in daemon.log.read_text()]
    print(
        f"Of {billed.present.size:,} readings, {lost} are lost and {wrong} wrong. "
        f"{len(results.trades):,} trades, {len(audit.verdict.findings)} findings of the audit, "
        f"and {len(bugs)} daemons that met a bug."
    )
    return not (lost or wrong or audit.verdict.findings or bugs)


def _is_flat(figures: list[Day]) -> bool:
    """The last third against the first, without the first day, which loads the kernels."""
    if not (third := (len(figures) - 1) // 3):
        return True
    early, late = figures[1 : 1 + third], figures[-third:]
    growth = {
        name: mean(getattr(day, name) for day in late) / mean(getattr(day, name) for day in early)
        for name in (*_MOST_GROWTH, "agent_cpu_seconds", "node_cpu_seconds")
    }
    print("The last days over the first:", ", ".join(f"{k} {v:.2f}" for k, v in growth.items()))
    return all(growth[name] <= most for name, most in _MOST_GROWTH.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--crowd", type=int, default=50, help="the agents of the single day, or 0")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--out", type=Path, help="keep the logs, journals and chain in this new folder"
    )
    options = parser.parse_args()
    cases = {"soak": (16, options.days, options.faults), "crowd": (options.crowd, 1, 0)}
    with stopped_by_signals(), tempfile.TemporaryDirectory() as scratch:
        passed = [
            soak((options.out or Path(scratch)) / name, *case, options.seed)
            for name, case in cases.items()
            if all(case[:2])
        ]
    raise SystemExit(not all(passed))


if __name__ == "__main__":
    main()
