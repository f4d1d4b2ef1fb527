"""Killing `bill` and `payment` at seeded moments, and running the same command again.

A moment is one of the command's writes, and a delay of up to two milliseconds. So kills fall into
commits, renames and backups, where a clock alone would nearly always find the EVM at work.
"""

import csv
import json
import multiprocessing
import os
import random
import shutil
import signal
import sqlite3
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from commonwatt.cli.app import main
from commonwatt.model.month import Month
from commonwatt.model.timeline import DAY_SECONDS
from scripts.cases.books import ZONE, attempt, open_street, run, write_download

BILL = ("bill", "meters/june.csv", "--month", "2025-06", "--out", "june", "--yes")
PAYMENT = ("payment", "record", "house-01", "1.25", "--reference", "July")

_FILE_EVENTS = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.utime")
_MOST_DELAY_SECONDS = 0.002
# What a command says once its work is stored, and what it must then say when it is run again.
_PROMISES = {"Posted ": "Nothing would change", "Recorded ": "was recorded on"}


@dataclass(frozen=True)
class Trial:
    was_cut_short: bool
    """False if the command had ended before the kill came."""
    was_in_commit: bool
    faults: list[str]


def small_street(folder: Path) -> Path:
    """Three houses' books, opened for the last day of June and not yet billed."""
    end = Month.parse("2025-07").start(ZONE)
    write_download(folder / "june.csv", end - DAY_SECONDS, end, 3, 3600)
    open_street(folder / "street", folder / "june.csv", cheap_key=True)
    return folder / "street"


def trials(street: Path, scratch: Path, kills: int, seed: int) -> Iterator[Trial]:
    """Two thirds are of `bill`, spread evenly over its writes."""
    rng = random.Random(seed)
    for command, count in ((BILL, kills - kills // 3), (PAYMENT, kills // 3)):
        whole = _copy(street, scratch / command[0])
        with chdir(whole):
            run(*command)
        expected = outcome(whole)
        writes = _count_writes(_copy(street, scratch / "trial"), command)
        for number in range(count):
            write = int((number + rng.random()) * writes / count)
            folder, delay = _copy(street, scratch / "trial"), rng.uniform(0, _MOST_DELAY_SECONDS)
            yield _trial(folder, command, write, delay, expected)
        street = whole


def outcome(folder: Path) -> tuple[Any, ...]:
    """The audit's exit status, the balances, and the invoices' numbers and amounts."""
    with chdir(folder), Path("june/invoices.csv").open(encoding="utf-8-sig") as file:
        return (
            attempt("audit", "deployment.json")[0],
            json.loads(run("payment", "balances", "--json"))["accounts"],
            [(row["number"], row["amount_due"]) for row in csv.DictReader(file)],
        )


def start(folder: Path, command: Sequence[str], prepare: Callable[[], None]) -> Any:
    """A process for the command, which writes to said.txt. A fork saves importing it all anew."""

    def work() -> None:
        os.chdir(folder)
        sys.stdout = sys.stderr = Path("said.txt").open("a", buffering=1)  # noqa: SIM115
        prepare()
        main(list(command))

    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    return process


def on_each_write(notice: Callable[[], None]) -> None:
    """For the rest of this process."""

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _FILE_EVENTS or (event == "open" and arguments[2] & os.O_CREAT):
            notice()

    def connect(*arguments: Any, **options: Any) -> Any:
        connection = plain_connect(*arguments, **options)
        connection.set_trace_callback(lambda sql: notice() if sql == "COMMIT" else None)
        return connection

    plain_connect, vars(sqlite3)["connect"] = sqlite3.connect, connect
    sys.addaudithook(on_event)


def _trial(folder: Path, command: Sequence[str], write: int, delay: float, expected: Any) -> Trial:
    countdown = iter(range(write, -(10**6), -1))

    def notice() -> None:
        if next(countdown) == 0:
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL)).start()

    process = start(folder, command, lambda: on_each_write(notice))
    process.join()
    said, was_in_commit = (folder / "said.txt").read_text(), any(folder.glob("*-journal"))
    backups = list(folder.glob("backups/2*/books.sqlite"))
    with chdir(folder):
        status, again = attempt(*command)
    faults = [
        f"it had said {done!r}, and that was lost"
        for done, then in _PROMISES.items()
        if done in said and then not in again
    ]
    if status and _PROMISES["Recorded "] not in again:
        faults.append(again)
    elif (found := outcome(folder)) != expected or found[0]:
        faults.append(f"it ends with {found}")
    for backup in backups:
        if attempt("audit", backup)[0]:
            faults.append(f"the backup {backup.parent.name} is damaged")
    faults = [f"{command[0]}, killed at write {write}: {fault}" for fault in faults]
    return Trial(process.exitcode == -signal.SIGKILL, was_in_commit, faults)


def _count_writes(folder: Path, command: Sequence[str]) -> int:
    writes = multiprocessing.RawValue("i")

    def notice() -> None:
        writes.value += 1

    start(folder, command, lambda: on_each_write(notice)).join()
    return int(writes.value)


def _copy(street: Path, place: Path) -> Path:
    shutil.rmtree(place, ignore_errors=True)
    return shutil.copytree(street, place, ignore=shutil.ignore_patterns("backups", "said.txt"))
