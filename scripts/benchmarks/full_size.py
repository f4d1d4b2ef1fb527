"""Whole commands at full size, beside ASSUME on the same households and slots.

The households are the first 100 of a SimBench grid, without its batteries and its feeder. The
1,000 are ten copies of those, each copy living another day's load and weather.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from commonwatt.examples.catalogue import write_example
from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community
from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.readings import Readings
from scripts.benchmarks._peers import ROOT, peer_python

GRID = "1-LV-rural3--2-sw"
HOUSEHOLDS = 100
SUMMER_DAY = 180
SETTINGS = """name = "Benchmark"
timezone = "Europe/Berlin"
tariff = { import = 0.162, export = 0.05 }
meters = [{ file = "meters.csv" }]
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float
    """Of the command's own process."""


@dataclass(frozen=True)
class Run:
    cost: Cost
    member_slots: int
    gas: int
    largest_transaction_gas: int

    @property
    def rate(self) -> float:
        return self.member_slots / self.cost.seconds

    def __str__(self) -> str:
        text = f"{self.cost.seconds:.1f} s, {self.rate:,.0f} member-slots/s"
        text += f", {self.cost.peak_mb:,.0f} MB"
        if self.gas:
            text += f", {self.gas / self.member_slots:,.0f} gas each"
            text += f", largest transaction {self.largest_transaction_gas:,}"
        return text


def command(*arguments: object) -> Cost:
    """Time `commonwatt ...`. It must succeed, and so a run's own audit must be clean."""
    with tempfile.TemporaryFile() as said:
        began, peak = time.perf_counter(), 0
        line = [sys.executable, "-m", "commonwatt", *map(str, arguments)]
        process = psutil.Popen(line, stdout=said, stderr=said)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
                process.wait(0.1)
        seconds = time.perf_counter() - began
        if process.returncode:
            said.seek(0)
            raise SystemExit(said.read().decode())
    return Cost(seconds, peak / 1e6)


def run(folder: Path, member_slots: int, market: str, chain: str) -> Run:
    out = folder / f"{market}-{chain}"
    cost = command(
        "run", folder / "community.toml", "--out", out, "--market", market, "--chain", chain
    )
    use = json.loads((out / "summary.json").read_text())["chain"]
    return Run(cost, member_slots, use["gas_used"], use["max_transaction_gas"])


def write_households(
    folder: Path, source: Community, first_day: int, days: int, copies: int
) -> Readings:
    per_day = source.timeline.slots_per_day
    windows = [
        source.readings.window((first_day + copy) * per_day, (first_day + copy + days) * per_day)
        for copy in range(copies)
    ]
    readings = Readings(
        np.concatenate([window.import_wh[:HOUSEHOLDS] for window in windows]),
        np.concatenate([window.export_wh[:HOUSEHOLDS] for window in windows]),
        np.concatenate([window.present[:HOUSEHOLDS] for window in windows]),
    )
    members = tuple(f"home-{number:04}" for number in range(copies * HOUSEHOLDS))
    timeline = source.timeline.window(first_day * per_day, (first_day + days) * per_day)
    folder.mkdir()
    write_plain_file(folder / "meters.csv", members, timeline, readings, source.settings.timezone)
    (folder / "community.toml").write_text(SETTINGS)
    return readings


def peer_rate(scratch: Path, readings: Readings) -> float:
    """ASSUME's household-slots a second."""
    python = peer_python("assume")
    np.save(scratch / "net.npy", readings.net_wh)
    line = [python, ROOT / "scripts/peer/assume_market.py", scratch / "net.npy"]
    done = subprocess.run(line, cwd=scratch, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr[-2000:])
    return readings.present.size / float(done.stdout.split()[-1])


def hundred_households(folder: Path, member_slots: int) -> dict[str, float]:
    rates = {}
    for market, chain in (("auction", "none"), ("auction", "anvil"), ("pool", "anvil")):
        measured = run(folder, member_slots, market, chain)
        rates[f"{market} on {chain}"] = measured.rate
        print(f"  {market} on {chain}: {measured}", flush=True)
    audit = command("audit", folder / "auction-anvil")
    print(f"  audit of the auction: {audit.seconds:.1f} s, {audit.peak_mb:,.0f} MB", flush=True)
    return rates


def at_ten_times_the_size(scratch: Path, source: Community) -> None:
    print("A summer week on anvil")
    for copies in (1, 10):
        folder = scratch / f"week-{copies}"
        size = write_households(folder, source, SUMMER_DAY, 7, copies).present.size
        for market in ("pool", "auction"):
            measured = run(folder, size, market, "anvil")
            print(f"  {copies * HOUSEHOLDS:,} members, {market}: {measured}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=366, help="of the 100 households")
    parser.add_argument("--alone", action="store_true", help="leave out ASSUME's half hour")
    options = parser.parse_args()
    days = options.days
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        grid, hundred = scratch / "grid", scratch / "hundred"
        grid.mkdir()
        write_example(f"simbench:{GRID}", grid)
        source = load_community(grid / "community.toml")
        readings = write_households(
            hundred, source, 0 if days > 180 else SUMMER_DAY, days, copies=1
        )

        print(f"commonwatt --help: {min(command('--help').seconds for _ in range(5)):.2f} s")
        demo = [command("demo", "--out", scratch / "demo") for _ in range(2)]
        print(f"commonwatt demo, run again: {demo[1].seconds:.1f} s")
        print(f"{HOUSEHOLDS} households, {days} days", flush=True)
        rates = hundred_households(hundred, readings.present.size)
        at_ten_times_the_size(scratch, source)
        whole = run(grid, source.readings.present.size, "auction", "anvil")
        print(f"A year of {GRID}, whole, auction on anvil: {whole}", flush=True)
        if options.alone:
            return

        theirs = peer_rate(scratch, readings)
        seconds = readings.present.size / theirs
        print(f"ASSUME, {days} days: {seconds:,.0f} s, {theirs:,.0f} household-slots/s")
        for case, rate in rates.items():
            print(f"  {case}: {rate / theirs:.1f} × ASSUME")


if __name__ == "__main__":
    main()
