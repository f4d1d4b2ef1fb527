"""Auditing a run's folder: its ledger, and then its tables against that ledger."""

import csv
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import from_json

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.audit.sources import Audit, audit_file
from commonwatt.audit.verdict import Finding
from commonwatt.inputs.tables.words import printable
from commonwatt.model.errors import InputError
from commonwatt.model.progress import Progress, silent
from commonwatt.model.results import Results
from commonwatt.reports import run_folder

_CHECKED_KEYS = ("name", "currency", "market", "start", "end", "totals", "members", "chain")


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
    compared: tuple[str, ...] = ()
    verdict = audit.verdict
    if ledger is not None and verdict.clean:
        compared = (run_folder.TRADES, run_folder.BILLS, run_folder.SUMMARY)
        verdict = replace(verdict, findings=tuple(_check_tables(folder, ledger)))
    verdict = replace(verdict, notes=(*verdict.notes, *_left_unchecked(folder, compared)))
    return Audit(verdict, ledger and replace(ledger, verdict=verdict))


def _left_unchecked(folder: Path, compared: tuple[str, ...]) -> Iterator[str]:
    present = {printable(path.name) for path in folder.iterdir()}
    if others := sorted(present - {run_folder.LEDGER, *compared}):
        yield f"These files were not checked against the ledger: {', '.join(others)}."
    if absent := sorted({*compared} - present):
        yield f"These files are not in the folder: {', '.join(absent)}."
    if run_folder.SUMMARY in present & {*compared}:
        summary = _read_summary(folder / run_folder.SUMMARY) or {}
        keys = [printable(key) for key in summary if key not in _CHECKED_KEYS]
        keys += [f"chain.{printable(key)}" for key in _table(summary, "chain") if key != "address"]
        if keys:
            yield f"These keys of {run_folder.SUMMARY} were not checked: {', '.join(keys)}."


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
        yield from _check_summary(folder / run_folder.SUMMARY, results, ledger)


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


def _read_summary(path: Path) -> dict[str, Any] | None:
    try:
        summary = from_json(path.read_bytes().removeprefix(BOM_UTF8))
    except ValueError:
        return None
    return summary if isinstance(summary, dict) else None


def _check_heading(
    summary: dict[str, Any], results: Results, ledger: AuditedLedger
) -> Iterator[Finding]:
    """What the summary says that its figures are of."""
    ends = [results.timeline.local(slot, results.zone) for slot in _ends(results, ledger)]
    for key, stated, allowed in (
        ("name", summary.get("name"), [results.name]),
        ("currency", summary.get("currency"), [results.currency]),
        ("market", summary.get("market"), [results.market]),
        ("start", summary.get("start"), [results.timeline.local(0, results.zone).isoformat()]),
        ("end", summary.get("end"), [end.isoformat() for end in ends]),
        ("chain.address", _table(summary, "chain").get("address"), [ledger.address]),
    ):
        if stated not in allowed:
            yield Finding(
                f"{run_folder.SUMMARY} gives {key} as {stated!r}, "
                f"but the ledger gives {allowed[0]!r}"
            )


def _ends(results: Results, ledger: AuditedLedger) -> range:
    """The slots before which the run can have ended.

    The ledger holds whole periods, but every membership ends with the run. So the end is
    that of the last membership, unless all members left on an earlier midnight.
    """
    timeline, period_slots = results.timeline, ledger.mirror.terms.period_slots
    stop = int(np.flatnonzero(results.enrolled.any(axis=0)).max(initial=-1)) + 1
    if (
        stop
        and timeline.local(stop - 1, results.zone).date()
        == timeline.local(stop, results.zone).date()
    ):
        return range(stop, stop + 1)
    return range(max(stop, timeline.slots - period_slots + 1), timeline.slots + 1)


def _check_summary(path: Path, results: Results, ledger: AuditedLedger) -> Iterator[Finding]:
    if (summary := _read_summary(path)) is None:
        yield Finding(f"{path.name} is not JSON")
        return
    yield from _check_heading(summary, results, ledger)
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
