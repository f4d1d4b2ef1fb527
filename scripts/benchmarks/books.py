"""Books in one file: 300 kills, and whole commands for 30 members, month by month for three years.

Filling the three years takes about half an hour. With --folder it is done once, and kept.
"""

import argparse
import csv
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from commonwatt.ledger.files.keystore import PASSPHRASE_VARIABLE
from commonwatt.model.month import Month
from scripts.cases import kills
from scripts.cases.books import open_street, run, write_month

MEMBERS, MONTHS = 30, 36
FIRST = Month.parse("2023-01")
"""Three years on it is January again, so the two months have as many slots."""


def timed(street: Path, *arguments: object) -> tuple[float, float]:
    """Wall and CPU seconds of `commonwatt ...`, in a copy of the folder."""

    def cpu_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    with tempfile.TemporaryDirectory(dir=street.parent) as scratch:
        copy = shutil.copytree(street, Path(scratch, "street"))
        line = [sys.executable, "-m", "commonwatt", *map(str, arguments)]
        began, cpu_before = time.perf_counter(), cpu_seconds()
        subprocess.run(line, cwd=copy, check=True, capture_output=True)
        return time.perf_counter() - began, cpu_seconds() - cpu_before


def bill_line(folder: Path, month: Month) -> tuple[object, ...]:
    write_month(download := folder / f"{month}.csv", month, MEMBERS)
    return "bill", download, "--month", month, "--out", folder / str(month), "--yes"


def fill(folder: Path) -> None:
    """Each month is billed, and each member pays its invoice or is paid."""
    street, deployment = folder / "street", ("--deployment", folder / "street/deployment.json")
    write_month(folder / "first.csv", FIRST, MEMBERS)
    open_street(street, folder / "first.csv")
    shutil.copytree(street, folder / "empty")
    for month in map(FIRST.plus, range(MONTHS)):
        run(*bill_line(folder, month), *deployment)
        with (folder / f"{month}/invoices.csv").open(encoding="utf-8-sig") as file:
            rows = [
                f"{month.plus(1).first_day},{row['amount_due']},{row['reference']}\n"
                for row in csv.DictReader(file)
            ]
        (folder / "bank.csv").write_text("".join(["Date,Amount,Reference\n", *rows]))
        run("payment", "import", folder / "bank.csv", *deployment)


def report_speed(folder: Path, repeats: int) -> None:
    street = folder / "street"
    if not street.exists():
        fill(folder)
    first, late = "bill, the first month", "bill, after three years"
    commands: dict[str, tuple[Path, *tuple[object, ...]]] = {
        first: (folder / "empty", *bill_line(folder, FIRST)),
        late: (street, *bill_line(folder, FIRST.plus(MONTHS))),
        "payment balances": (street, "payment", "balances"),
        "payment record": (street, "payment", "record", "house-01", "1", "--reference", "x"),
        "audit": (street, "audit", "books.sqlite"),
    }
    rounds = [{name: timed(*line) for name, line in commands.items()} for _ in range(repeats)]
    medians = {}
    for name in commands:
        walls, cpus = zip(*(one[name] for one in rounds), strict=True)
        wall, cpu = medians[name] = statistics.median(walls), statistics.median(cpus)
        print(f"{name}: {wall:.1f} s, and {cpu:.1f} s of CPU ({min(cpus):.1f} to {max(cpus):.1f})")
    wall, cpu = (
        after / before - 1 for before, after in zip(medians[first], medians[late], strict=True)
    )
    print(f"After three years a month takes {wall:.0%} more, and {cpu:.0%} more CPU.")
    megabytes = (street / "books.sqlite").stat().st_size / 1e6
    print(f"books.sqlite has {megabytes:.0f} MB. The machine's load is {os.getloadavg()[1]:.1f}.")


def report_kills(folder: Path, count: int) -> None:
    trials = list(kills.trials(kills.small_street(folder), folder, count, seed=1))
    print(
        f"{len(trials)} kills: {sum(one.was_cut_short for one in trials)} before the command's "
        f"end, {sum(one.was_in_commit for one in trials)} within a commit, "
        f"{sum(bool(one.faults) for one in trials)} with a fault"
    )
    for fault in (fault for one in trials for fault in one.faults):
        print(f"  {fault}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=300)
    parser.add_argument("--repeats", type=int, default=3, help="of each timed command")
    parser.add_argument("--folder", type=Path, help="where the three years are, or are to go")
    options = parser.parse_args()
    os.environ[PASSPHRASE_VARIABLE] = "benchmark"
    with tempfile.TemporaryDirectory() as scratch:
        if options.kills:
            report_kills(Path(scratch), options.kills)
        if options.repeats:
            folder = (options.folder or Path(scratch, "years")).absolute()
            folder.mkdir(exist_ok=True)
            report_speed(folder, options.repeats)


if __name__ == "__main__":
    main()
