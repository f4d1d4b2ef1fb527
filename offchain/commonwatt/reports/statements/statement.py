"""Every member's statement for a month, from audited books."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np

from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.devices.battery.owners import split_equally
from commonwatt.inputs.estimates import Estimates
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.market import MemberSettings
from commonwatt.ledger.files.labels import MemberLabel
from commonwatt.model.errors import InputError
from commonwatt.model.month import Month
from commonwatt.model.results import Results
from commonwatt.model.timeline import Timeline
from commonwatt.model.totals import Estimated, estimated_totals
from commonwatt.model.units import MICRO, Ints, total
from commonwatt.reports.statements.account import (
    Dealings,
    as_invoiced,
    by_account,
    invoiced_account,
    month_of,
    reconcile,
    running_account,
    single_month,
)
from commonwatt.reports.statements.charges import Charges, itemise, value_nano
from commonwatt.reports.statements.content import (
    Account,
    Coverage,
    Heading,
    Party,
    Statement,
    by_member,
)
from commonwatt.reports.statements.file_names import page_names
from commonwatt.reports.statements.history import History
from commonwatt.reports.statements.vat import Rates, VatRates


@dataclass(frozen=True)
class Statements:
    heading: Heading
    all_ids: tuple[str, ...]
    members: tuple[Statement, ...]
    """Those that belonged in the month, and former members whose account is still open."""


def draw_up(
    ledger: AuditedLedger,
    month: Month,
    vat: VatRates,
    on_node: bool,
    estimates: Estimates | None = None,
    settings: Settings | None = None,
) -> Statements:
    """Without a rate in `vat`, the settings' rates hold for months that no invoice has charged."""
    _require_vat_once(ledger, month, vat)
    draft = _Draft(ledger, month, estimates, settings)
    invoiced = max(filter(None, map(month_of, ledger.mirror.invoices)), default=None)

    def rates(member: int, when: Month) -> Rates:
        if vat.changes or (invoiced and when <= invoiced):
            return Rates(vat.percent(when))
        return draft.stated_rates(member, when)

    history, dealings = draft.history, draft.dealings(rates)
    if not (on_node or ledger.mirror.entries):
        return draft.statements(dealings, [single_month(one, month) for one in dealings], False)
    opened_at, superseded_at = history.opened_at(month), history.superseded_at(month)
    earlier = [when for when in history.months() if when < month and opened_at is not None]
    changed = {
        when: draft.charges(when, rates, opened_at)
        for when in earlier
        if opened_at is not None and history.changed_since(when, opened_at)
    }
    accounts = []
    for member, one in enumerate(dealings):
        opening = {
            when: changed[when][member] if when in changed else one.charges[when]
            for when in earlier
        }
        accounts.append(running_account(one, month, opening, opened_at, superseded_at))
    draft.heading = replace(draft.heading, is_superseded=superseded_at is not None)
    return draft.statements(dealings, accounts, True)


def draw_up_uninvoiced(
    ledger: AuditedLedger,
    month: Month,
    invoiced: Sequence[Statement],
    estimates: Estimates | None,
    settings: Settings,
) -> Statements:
    """What the month's invoices are to say. The ledger lists those that are `invoiced` already."""
    draft, earlier = _Draft(ledger, month, estimates, settings), by_member(invoiced)
    billed = [as_invoiced(earlier[member]) for member in range(len(ledger.members))]

    def rates(member: int, when: Month) -> Rates:
        before = billed[member].get(when)
        return draft.stated_rates(member, when, before[0].rates if before else None)

    dealings = draft.dealings(rates)
    accounts = [invoiced_account(one, month, earlier[n]) for n, one in enumerate(dealings)]
    return draft.statements(dealings, accounts, True)


class _Draft:
    """A month on the ledger, and all of its statements but for their accounts."""

    def __init__(
        self,
        ledger: AuditedLedger,
        month: Month,
        estimates: Estimates | None,
        settings: Settings | None,
    ) -> None:
        self.history = history = History(ledger)
        results = history.results(month) if month in history.months() else None
        if results is None or not results.enrolled.any():
            raise _nothing_settled(month, history)
        self._ledger, self._month, self._results = ledger, month, results
        self._invoice = settings.invoice if settings else None
        stated = {entry.id: entry for entry in settings.members} if settings else {}
        self._entries = [stated.get(name) or MemberSettings(id=name) for name in ledger.members]
        marked = estimates.on(results.members, results.timeline) if estimates else None
        self._estimated = estimated_totals(replace(results, estimated=marked))
        self.heading = Heading(
            community=ledger.labels.name,
            contracts=(ledger.chain_id, ledger.address),
            month=month,
            currency=results.currency,
            slot_seconds=results.timeline.slot_seconds,
            key=results.rule.key,
            retailers_bill_the_grid=results.rule.grid_billed_by == "retailer",
            awaits_correction=history.awaits_correction(month),
            is_superseded=False,
            audit_finding=None if ledger.verdict.clean else str(ledger.verdict.findings[0]),
        )

    def stated_rates(self, member: int, month: Month, invoiced: Rates | None = None) -> Rates:
        """A shared battery pays no monthly fee, since its owners do."""
        if self._invoice is None:
            return Rates()
        rates = Rates.stated(self._invoice, self._entries[member], month, invoiced)
        is_battery = self._ledger.labels.member(member).owners
        return replace(rates, monthly_fee_cents=0) if is_battery else rates

    def charges(
        self, month: Month, rates: Callable[[int, Month], Rates], at: int | None = None
    ) -> list[Charges]:
        """For each member: the month as it stands, or as it stood at a market time."""
        is_drafted = (month, at) == (self._month, None)
        items = itemise(self._results if is_drafted else self.history.results(month, at))
        return [
            replace(one, rates=rates(member, month), days=(self._days(member, month), month.days))
            for member, one in enumerate(items)
        ]

    def dealings(self, rates: Callable[[int, Month], Rates]) -> list[Dealings]:
        mirror = self._ledger.mirror
        months = {when: self.charges(when, rates) for when in self.history.months()}
        entries = by_account(mirror.entries)
        credits_nano = dict(enumerate(self._ledger.closing.balances.member_nano))
        return [
            Dealings(
                description=mirror.description,
                charges={when: charges[member] for when, charges in months.items()},
                entries=entries[member],
                owed_nano=-credits_nano.get(member, 0),
            )
            for member in range(len(mirror.members))
        ]

    def statements(
        self, dealings: Sequence[Dealings], accounts: Sequence[Account], running: bool
    ) -> Statements:
        ledger, month, results = self._ledger, self._month, self._results
        pages, daily_wh = page_names(ledger.members, month), _daily_wh(results, month)
        statements = []
        for member, (entry, account) in enumerate(zip(self._entries, accounts, strict=True)):
            coverage, label = self._coverage(member), ledger.labels.member(member)
            is_open = account.due_cents or account.movements or account.corrections
            if not (coverage.days or coverage.unsettled_slots or is_open):
                continue
            statements.append(
                Statement(
                    heading=self.heading,
                    member=member,
                    label=label,
                    recipient=Party.stated(entry.name or entry.id, entry, self._invoice),
                    language=entry.language or (self._invoice.language if self._invoice else "en"),
                    meters=tuple(entry.meters),
                    page_name=pages[member],
                    coverage=coverage,
                    charges=dealings[member].charges[month],
                    daily_wh=tuple(map(tuple, daily_wh[:, member].tolist())),
                    shares_bp=_shares_bp(results, member),
                    saving_nano=_saving_nano(results, member, label),
                    account=account,
                    reconciliation=reconcile(dealings[member], month, account, running),
                )
            )
        return Statements(self.heading, ledger.members, _with_batteries(statements))

    def _tenure(self, member: int, month: Month) -> Timeline:
        """The member's slots in a month, settled or not."""
        terms, meter = self._ledger.mirror.terms, self._ledger.mirror.members[member].meter
        ever = Timeline(terms.genesis, terms.slot_seconds, meter.stop_slot)
        own = ever.window(meter.first_slot, meter.stop_slot)
        span = month.span(own, self._results.zone)
        return own.window(span.start, span.stop)

    def _days(self, member: int, month: Month) -> int:
        tenure = self._tenure(member, month)
        if not tenure.slots:
            return 0
        first, last = (self._day(tenure.time_of(slot)) for slot in (0, tenure.slots - 1))
        return (last - first).days + 1

    def _day(self, time: int) -> date:
        return datetime.fromtimestamp(time, self._results.zone).date()

    def _coverage(self, member: int) -> Coverage:
        results = self._results
        settled = np.flatnonzero(results.enrolled[member]).tolist()
        days = [self._day(results.timeline.time_of(slot)) for slot in settled[:1] + settled[-1:]]
        return Coverage(
            days=(days[0], days[1]) if days else None,
            missing_slots=len(settled) - int(results.readings.present[member].sum()),
            unsettled_slots=self._tenure(member, self._month).slots - len(settled),
            estimated=self._estimated.get(member, Estimated()),
        )


def _require_vat_once(ledger: AuditedLedger, month: Month, vat: VatRates) -> None:
    """What was posted by hand names no month, and is taken to be for the one before."""
    zone = ledger.mirror.description.timezone
    posted = [
        month_of(one) or Month.at(one.time, zone).plus(-1)
        for one in ledger.mirror.invoices
        if one.vat_nano
    ]
    if not posted:
        return
    since = min(posted)
    months = [since, *(first for first, _ in vat.changes if first > since)]
    if any(vat.percent(when) for when in months if when <= month):
        raise InputError(
            f"--vat: the treasurer posts VAT on the ledger, so from {since} it would be asked for "
            f"twice: leave it out, or end it with --vat {since}=0"
        )


def _with_batteries(statements: list[Statement]) -> tuple[Statement, ...]:
    """A shared battery has an account of its own, which its owners settle in equal parts."""
    parts = {
        one.label.id: split_equally(one.account.due_cents, one.label.owners)
        for one in statements
        if one.label.owners
    }
    return tuple(
        replace(
            one,
            owners_cents=tuple(parts.get(one.label.id, {}).items()),
            batteries_cents=tuple(
                (name, owners[one.label.id])
                for name, owners in parts.items()
                if one.label.id in owners
            ),
        )
        for one in statements
    )


def _daily_wh(results: Results, month: Month) -> Ints:
    """[kind, member, day]"""
    days = (month.first_day + timedelta(days=day) for day in range(month.days + 1))
    edges = [max(results.timeline.first_slot_of(day, results.zone), 0) for day in days]

    def by_day(energy: Ints) -> Ints:
        return np.stack([part.sum(axis=1) for part in np.split(energy, edges, axis=1)[1:-1]], 1)

    kinds = []
    for metered_wh, shared_uwh in (
        (results.readings.import_wh, results.bills.shared_in_uwh),
        (results.readings.export_wh, results.bills.shared_out_uwh),
    ):
        shared_wh = by_day(shared_uwh) // MICRO
        kinds += [shared_wh, by_day(metered_wh) - shared_wh]
    return np.stack(kinds)


def _shares_bp(results: Results, member: int) -> tuple[tuple[date, int], ...]:
    if results.share_bp is None:
        return ()
    slots = np.flatnonzero(results.enrolled[member])
    share_bp = results.share_bp[member, slots]
    return tuple(
        (results.timeline.local(int(slots[at]), results.zone).date(), int(share_bp[at]))
        for at in np.flatnonzero(np.diff(share_bp, prepend=-1))
    )


def _saving_nano(results: Results, member: int, label: MemberLabel) -> int:
    """A member's own retail tariff changes only what its shared energy would have come to."""
    bills, tariff = results.bills, results.tariff
    saving_nano: int = total(bills.grid_only_nano[member]) - total(bills.bill_nano[member])
    if (own_micro := label.retail_import_micro) is not None:
        saving_nano += value_nano(bills.shared_in_uwh[[member]], own_micro - tariff.import_micro)[0]
    if (own_micro := label.retail_export_micro) is not None:
        (lost_nano,) = value_nano(bills.shared_out_uwh[[member]], own_micro - tariff.export_micro)
        saving_nano -= lost_nano
    return saving_nano


def _nothing_settled(month: Month, history: History) -> InputError:
    months = [when for when in history.months() if history.results(when).enrolled.any()]
    if not months:
        return InputError(f"--month {month}: the ledger has no bills yet: settle a period first")
    known = str(months[0]) if len(months) == 1 else f"one from {months[0]} to {months[-1]}"
    return InputError(f"--month {month}: nothing is settled in this month: name {known}")
