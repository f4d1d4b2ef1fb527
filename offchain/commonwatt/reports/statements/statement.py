"""Every member's statement for a month, from audited books."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.inputs.estimates import Estimates
from commonwatt.ledger.files.labels import MemberLabel
from commonwatt.ledger.state.records import Entry
from commonwatt.model.errors import InputError
from commonwatt.model.results import Results
from commonwatt.model.timeline import Timeline
from commonwatt.model.totals import Estimated, estimated_totals
from commonwatt.model.units import total
from commonwatt.reports.rule_text import own_key
from commonwatt.reports.statements.account import (
    Account,
    Dealings,
    Reconciliation,
    reconcile,
    running_account,
    single_month,
)
from commonwatt.reports.statements.charges import Charges, itemise, value_nano
from commonwatt.reports.statements.file_names import page_names
from commonwatt.reports.statements.history import History
from commonwatt.reports.statements.month import Month
from commonwatt.reports.statements.vat import VatRates


@dataclass(frozen=True)
class Coverage:
    """How much of the member's time in the month the statement covers."""

    days: tuple[date, date] | None
    """The first and the last with a settled slot."""
    missing_slots: int
    unsettled_slots: int
    estimated: Estimated


@dataclass(frozen=True)
class Statement:
    number: int
    """The member's, on the ledger."""
    label: MemberLabel
    page_name: str
    coverage: Coverage
    charges: Charges
    key_note: str | None
    """How its energy from neighbours was found, if not pro rata."""
    saving_nano: int
    account: Account
    reconciliation: Reconciliation


@dataclass(frozen=True)
class Statements:
    ledger: AuditedLedger
    month: Month
    opened_at: int | None
    """When the balance brought forward was struck."""
    superseded: bool
    """A later month's statement includes what this one asks for."""
    awaits_correction: bool
    members: tuple[Statement, ...]
    """Those that belonged in the month, and former members whose account is still open."""


def draw_up(
    ledger: AuditedLedger,
    month: Month,
    vat: VatRates,
    on_node: bool,
    estimates: Estimates | None = None,
) -> Statements:
    history = History(ledger)
    results = history.results(month) if month in history.months() else None
    if results is None or not results.enrolled.any():
        raise _nothing_settled(month, history)
    marked = estimates.on(results.members, results.timeline) if estimates else None
    estimated = estimated_totals(replace(results, estimated=marked))
    running = on_node or bool(ledger.mirror.entries)
    _require_vat_once(ledger, month, vat)
    opened_at = history.opened_at(month) if running else None
    superseded_at = history.superseded_at(month) if running else None
    pages = page_names(ledger.members, month)

    statements = []
    for number, dealings in enumerate(_dealings(ledger, history, month, vat, opened_at)):
        if running:
            account = running_account(dealings, month, opened_at, superseded_at)
        else:
            account = single_month(dealings, month)
        label = ledger.labels.member(number)
        coverage = _coverage(ledger, results, month, number, estimated.get(number, Estimated()))
        still_open = account.due_cents or account.payments_cents or account.corrections_cents
        if coverage.days or coverage.unsettled_slots or still_open:
            statements.append(
                Statement(
                    number=number,
                    label=label,
                    page_name=pages[number],
                    coverage=coverage,
                    charges=dealings.charges[month],
                    key_note=own_key(results, number),
                    saving_nano=_saving_nano(results, number, label),
                    account=account,
                    reconciliation=reconcile(dealings, month, account, running),
                )
            )
    superseded, pending = superseded_at is not None, history.awaits_correction(month)
    return Statements(ledger, month, opened_at, superseded, pending, tuple(statements))


def _require_vat_once(ledger: AuditedLedger, month: Month, vat: VatRates) -> None:
    """An invoice is posted in the month after its own, so `--vat` must stop with the one before."""
    posted_at = [invoice.time for invoice in ledger.mirror.invoices if invoice.vat_nano]
    if not posted_at:
        return
    since = Month.at(posted_at[0], ledger.mirror.description.timezone).plus(-1)
    months = [since, *(first for first, _ in vat.changes if first > since)]
    if any(vat.percent(when) for when in months if when <= month):
        raise InputError(
            f"--vat: the treasurer posts VAT on the ledger, so from {since} it would be asked for "
            f"twice: leave it out, or end it with --vat {since}=0"
        )


def _dealings(
    ledger: AuditedLedger, history: History, month: Month, vat: VatRates, opened_at: int | None
) -> list[Dealings]:
    latest = {when: itemise(history.results(when), vat.percent(when)) for when in history.months()}
    opening = {}
    if opened_at is not None:
        opening = {when: charges for when, charges in latest.items() if when < month}
        for when in opening:
            if history.changed_since(when, opened_at):
                opening[when] = itemise(history.results(when, opened_at), vat.percent(when))
    payments: dict[int, list[Entry]] = defaultdict(list)
    for paid in ledger.mirror.entries:
        payments[paid.account].append(paid)
    credits_nano = dict(enumerate(ledger.closing.balances.member_nano))
    return [
        Dealings(
            charges={when: charges[member] for when, charges in latest.items()},
            opening_charges={when: charges[member] for when, charges in opening.items()},
            payments=payments[member],
            owed_nano=-credits_nano.get(member, 0),
        )
        for member in range(len(ledger.mirror.members))
    ]


def _coverage(
    ledger: AuditedLedger, results: Results, month: Month, member: int, estimated: Estimated
) -> Coverage:
    terms, meter = ledger.mirror.terms, ledger.mirror.members[member].meter
    ever = Timeline(terms.genesis, terms.slot_seconds, meter.stop_slot)
    tenure = month.span(ever.window(meter.first_slot, meter.stop_slot), results.zone)
    settled = np.flatnonzero(results.enrolled[member])

    def day(slot: int) -> date:
        return results.timeline.local(int(slot), results.zone).date()

    return Coverage(
        days=(day(settled[0]), day(settled[-1])) if len(settled) else None,
        missing_slots=len(settled) - int(results.readings.present[member].sum()),
        unsettled_slots=tenure.stop - tenure.start - len(settled),
        estimated=estimated,
    )


def _saving_nano(results: Results, member: int, label: MemberLabel) -> int:
    """A member's own retail tariff changes only what its shared energy would have come to."""
    bills, tariff = results.bills, results.tariff
    saving_nano: int = total(bills.grid_only_nano[member]) - total(bills.bill_nano[member])
    if (own_micro := label.retail_import_micro) is not None:
        saving_nano += value_nano(bills.shared_in_uwh[[member]], own_micro - tariff.import_micro)[0]
    if (own_micro := label.retail_export_micro) is not None:
        saving_nano -= value_nano(bills.shared_out_uwh[[member]], own_micro - tariff.export_micro)[
            0
        ]
    return saving_nano


def _nothing_settled(month: Month, history: History) -> InputError:
    months = [when for when in history.months() if history.results(when).enrolled.any()]
    if not months:
        return InputError(f"--month {month}: the ledger has no bills yet: settle a period first")
    known = str(months[0]) if len(months) == 1 else f"one from {months[0]} to {months[-1]}"
    return InputError(f"--month {month}: nothing is settled in this month: name {known}")
