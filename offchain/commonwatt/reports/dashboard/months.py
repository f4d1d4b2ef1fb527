"""The books by calendar month, as statements have them: for a community where nobody orders."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.model.month import Month
from commonwatt.model.results import Results
from commonwatt.model.units import total
from commonwatt.reports import wording
from commonwatt.reports.dashboard.market import audit_fact, clock, tariff_facts
from commonwatt.reports.section import Fact, Section, Table
from commonwatt.reports.statements.account import month_of
from commonwatt.reports.statements.history import History

_LATEST = 6


@dataclass(frozen=True)
class MonthSums:
    month: Month
    until: int
    """The end of its last slot with a reading."""
    shared_wh: int
    charge_nano: list[int]
    """By member, like `missing_slots`."""
    missing_slots: list[int]


def latest_months(ledger: AuditedLedger) -> list[MonthSums]:
    """Newest first. One that has no reading yet is left out: it only shares a day with the last."""
    history, months = History(ledger), list[MonthSums]()
    for month in reversed(history.months()):
        if len(months) < _LATEST and (results := history.results(month)).readings.present.any():
            months.append(_sums(month, results))
    return months


def books_section(ledger: AuditedLedger, months: Sequence[MonthSums]) -> Section:
    mirror, now = ledger.mirror, ledger.closing.time
    facts = [*tariff_facts(ledger, mirror.terms.schedule.period_at(now)), audit_fact(ledger)]
    if not months:
        return Section("The books", facts=facts)
    invoiced = set(map(month_of, mirror.invoices))

    def state(sums: MonthSums) -> str:
        if sums.month in invoiced:
            return "Invoiced"
        is_whole = sums.until >= sums.month.plus(1).start(mirror.description.timezone)
        return "Settled" if is_whole else f"Settled until {clock(ledger, sums.until)}"

    table = Table(
        ["Month", "State", "Shared (kWh)", "Missing readings"],
        [
            [one.month.name, state(one), wording.kwh(one.shared_wh), f"{sum(one.missing_slots):,}"]
            for one in months
        ],
    )
    latest = Fact("Latest month", months[0].month.name, state(months[0]))
    return Section("The books", tables=[table], facts=[latest, *facts])


def charges_table(ledger: AuditedLedger, months: Sequence[MonthSums]) -> Table:
    invoiced_nano: Counter[tuple[Month | None, int]] = Counter()
    for one in ledger.mirror.invoices:
        invoiced_nano[month_of(one), one.account] -= one.amount_nano

    def cell(sums: MonthSums, member: int) -> str:
        beyond_cents = wording.cents(invoiced_nano[sums.month, member])
        return wording.decimal(wording.cents(sums.charge_nano[member]) + beyond_cents, 2)

    return Table(
        ["Member", *(sums.month.name for sums in months)],
        [
            [name, *(cell(sums, member) for sums in months)]
            for member, name in enumerate(ledger.members)
        ],
        f"Each month's total in {ledger.mirror.description.currency}, with any later corrections",
    )


def _sums(month: Month, results: Results) -> MonthSums:
    present = results.readings.present
    return MonthSums(
        month=month,
        until=results.timeline.time_of(int(np.flatnonzero(present.any(axis=0))[-1]) + 1),
        shared_wh=int(results.bills.shared_wh.sum()),
        charge_nano=total(results.bills.charge_nano, axis=1).tolist(),
        missing_slots=(results.enrolled & ~present).sum(axis=1).tolist(),
    )
