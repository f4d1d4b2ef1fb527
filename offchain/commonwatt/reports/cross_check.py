"""Auditing a run's folder: its ledger, and then its tables against that ledger."""

import csv
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.audit.sources import Audit, audit_file
from commonwatt.audit.verdict import Finding
from commonwatt.model.errors import InputError
from commonwatt.model.progress import Progress, silent
from commonwatt.model.results import Results
from commonwatt.reports import run_folder


def audit_folder(folder: Path, progress: Progress = silent) -> Audit:
    """`folder` may also be a ledger file alone."""
    if folder.is_file():
        return audit_file(folder, progress)
    if not (folder / run_folder.LEDGER).exists():
        if (folder / run_folder.SUMMARY).exists():
            raise InputError(
                f"{folder}: there is no {run_folder.LEDGER}. With --chain none nothing is settled: "
                "run again on a chain"
            )
        raise InputError(
            f"{folder}: there is no {run_folder.LEDGER} here: name the folder of a run"
        )
    audit = audit_file(folder / run_folder.LEDGER, progress)
    ledger = audit.ledger
    if ledger is None or not audit.verdict.clean:
        return audit
    verdict = replace(audit.verdict, findings=tuple(_check_tables(folder, ledger)))
    return Audit(verdict, replace(ledger, verdict=verdict))


def _check_tables(folder: Path, ledger: AuditedLedger) -> Iterator[Finding]:
    periods = ledger.settled_periods
    if not periods:
        for name in (run_folder.TRADES, run_folder.BILLS, run_folder.SUMMARY):
            if (folder / name).exists():
                yield Finding(f"{name} has nothing behind it: the ledger settles no period")
        return
    results = ledger.results(range(periods[0], periods[-1] + 1))
    for name, lines in (
        (run_folder.TRADES, run_folder.trade_lines),
        (run_folder.BILLS, run_folder.bill_lines),
    ):
        if (folder / name).exists():
            yield from _check_table(folder / name, lines(results), ledger)
    if (folder / run_folder.SUMMARY).exists():
        yield from _check_summary(folder / run_folder.SUMMARY, results)


def _check_table(path: Path, lines: Iterator[str], ledger: AuditedLedger) -> Iterator[Finding]:
    """The first row that differs. After a dropped one, all would."""
    first_line = next(lines)
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = zip_longest(filter(None, csv.reader(file)), csv.reader(chain([first_line], lines)))
        try:
            difference = next(
                ((n, *pair) for n, pair in enumerate(rows, 1) if pair[0] != pair[1]), None
            )
        except csv.Error as error:
            yield Finding(f"{path.name} cannot be read: {error}")
            return
    if difference is None:
        return
    number, found, due = difference
    header = first_line.strip().split(",")
    told = f"should read {','.join(due)}" if due else "is not on the ledger"
    problem = f"row {number} of {path.name} {told}"
    row = dict(zip(header, due or found, strict=False)) if number > 1 else {}
    members = [row[column] for column in ("member", "seller", "buyer") if column in row]
    for member in members or [None]:
        yield Finding(problem, _period_of(row.get("time") or row.get("date") or "", ledger), member)


def _period_of(stamp: str, ledger: AuditedLedger) -> int | None:
    """For a day, the period of its noon."""
    try:
        time = datetime.fromisoformat(stamp)
    except ValueError:
        return None
    if time.tzinfo is None:
        time = time.replace(hour=12, tzinfo=ledger.mirror.description.timezone)
    return max(ledger.mirror.terms.schedule.period_at(int(time.timestamp())), 0)


def _check_summary(path: Path, results: Results) -> Iterator[Finding]:
    try:
        summary = from_json(path.read_bytes().removeprefix(BOM_UTF8))
    except ValueError:
        yield Finding(f"{path.name} is not JSON")
        return
    due = run_folder.summary_figures(results)
    members = _table(summary, "members")
    tables = [(None, _table(summary, "totals"), due["totals"])]
    tables += [(member, _table(members, member), sums) for member, sums in due["members"].items()]
    for member, stated, sums in tables:
        for key, value in sums.items():
            if stated.get(key) != value:
                problem = (
                    f"{path.name} gives {key} as {stated.get(key)}, but the ledger gives {value}"
                )
                yield Finding(problem, member=member)
    for member in members.keys() - due["members"].keys():
        yield Finding(f"it is in {path.name}, but not on the ledger", member=member)


def _table(parent: Any, key: str) -> dict[str, Any]:
    table = parent.get(key) if isinstance(parent, dict) else None
    return table if isinstance(table, dict) else {}
