"""From a member's months and payments to the amount due. A positive amount is owed by it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

from commonwatt.ledger.state.marks import Imported, invoiced_month
from commonwatt.ledger.state.records import Entry, Invoiced
from commonwatt.ledger.state.terms import Description
from commonwatt.model.month import Month
from commonwatt.reports.statements.charges import Charges
from commonwatt.reports.statements.content import (
    Account,
    Correction,
    Movement,
    MovementKind,
    Reconciliation,
    Statement,
)
from commonwatt.reports.statements.vat import Tax, by_rate
from commonwatt.reports.wording import cents


@dataclass(frozen=True)
class Dealings:
    """All that the ledger has on one member."""

    description: Description
    charges: Mapping[Month, Charges]
    """Every settled month, as it stands."""
    entries: Sequence[Entry]
    """Payments, and the VAT and fees that were posted, which count as payments to the member do."""
    owed_nano: int
    """By the contracts' own balance."""

    def to_date(self, month: Month) -> list[Charges]:
        return [charges for when, charges in self.charges.items() if when <= month]


def running_account(
    dealings: Dealings,
    month: Month,
    opening: Mapping[Month, Charges],
    opened_at: int | None,
    superseded_at: int | None,
) -> Account:
    """Everything charged to the month's end less everything paid, so that nothing counts twice.

    `opening` has the earlier months as they stood at `opened_at`.
    """
    before: list[Entry] = []
    listed: list[Entry] = []
    later: list[Entry] = []
    for entry in dealings.entries:
        if invoiced := month_of(entry):
            if invoiced <= month:
                (listed if invoiced == month else before).append(entry)
        elif opened_at is not None and entry.time <= opened_at:
            before.append(entry)
        elif superseded_at is not None and entry.time > superseded_at:
            later.append(entry)
        else:
            listed.append(entry)

    due = _asked_cents(dealings.to_date(month)) - paid_cents(before + listed)
    # A later payment may pay this month off, but any more of it belongs to the later months.
    paid_since = -min(max(paid_cents(later), min(due, 0)), max(due, 0))
    corrections = tuple(
        Correction(when, first, dealings.charges[when])
        for when, first in opening.items()
        if _differ(first, dealings.charges[when])
    )
    account = Account(
        corrections=corrections,
        taxes=_taxes(dealings.charges[month], corrections),
        struck_on=None if opened_at is None else _day(opened_at, dealings.description),
        brought_forward_cents=_asked_cents(list(opening.values())) - paid_cents(before),
        movements=tuple(movement(entry, dealings.description) for entry in listed),
        paid_since_cents=paid_since,
        rounding_cents=0,
        due_cents=due + paid_since,
    )
    return _rounded(account, dealings.charges[month])


def single_month(dealings: Dealings, month: Month) -> Account:
    """Where no payment can be recorded, an earlier month would never stop being asked for."""
    charges = dealings.charges[month]
    return Account((), _taxes(charges, ()), None, 0, (), 0, 0, _asked_cents([charges]))


def as_invoiced(invoices: Iterable[Statement]) -> dict[Month, tuple[Charges, str]]:
    """Each month as one member's invoices have charged it, with the number of the last that did."""
    months: dict[Month, tuple[Charges, str]] = {}
    for one in invoices:
        months |= {late.month: (late.after, one.issued.number) for late in one.account.corrections}
        months[one.heading.month] = (one.charges, one.issued.number)
    return months


def invoiced_account(dealings: Dealings, month: Month, earlier: Sequence[Statement]) -> Account:
    """All up to the month's end that the member's `earlier` invoices have not charged or listed."""
    billed = as_invoiced(earlier)
    corrections = []
    for when, charges in dealings.charges.items():
        before, amends = billed.get(when, (charges.unbilled(), None))
        if when < month and _differ(before, charges):
            corrections.append(Correction(when, before, charges, amends))

    # On an invoice, the VAT at each rate is that share of the base beside it.
    taxes = tuple(
        Tax.on(tax.base_cents, tax.percent, tax.is_on_sales)
        for tax in _taxes(dealings.charges[month], corrections)
    )
    fee_cents = dealings.charges[month].monthly_fee_cents + sum(
        one.after.monthly_fee_cents - one.before.monthly_fee_cents for one in corrections
    )
    to_post_cents = fee_cents + sum(tax.vat_cents for tax in taxes)
    charged_cents = cents(_charged_nano(dealings.to_date(month)))
    account = Account(
        corrections=tuple(corrections),
        taxes=taxes,
        struck_on=earlier[-1].issued.issued_on if earlier else None,
        brought_forward_cents=earlier[-1].account.due_cents if earlier else 0,
        movements=tuple(
            movement(entry, dealings.description) for entry in unlisted(dealings.entries, earlier)
        ),
        paid_since_cents=0,
        rounding_cents=0,
        due_cents=charged_cents + to_post_cents - paid_cents(dealings.entries),
    )
    return _rounded(account, dealings.charges[month])


def unlisted(entries: Iterable[Entry], invoices: Iterable[Statement]) -> list[Entry]:
    """Those of a member's entries that none of its invoices shows."""
    listed = {line.reference for one in invoices for line in one.account.movements}
    return [one for one in entries if not month_of(one) and _reference(one) not in listed]


def reconcile(dealings: Dealings, month: Month, account: Account, running: bool) -> Reconciliation:
    """The steps from the amount due to the balance that the contracts hold."""
    earlier = [charges for when, charges in dealings.charges.items() if when < month]
    later = [charges for when, charges in dealings.charges.items() if when > month]
    asked = [*(earlier if running else ()), dealings.charges[month]]
    counted_paid = _asked_cents(asked) - account.due_cents
    charged_nano = _charged_nano(list(dealings.charges.values()))
    expected_nano = charged_nano - sum(entry.amount_nano for entry in dealings.entries)

    vat = cents(_charged_nano(asked)) - _asked_cents(asked)
    earlier_months = 0 if running else cents(_charged_nano(earlier))
    later_months = cents(_charged_nano(later))
    later_payments = counted_paid - paid_cents(dealings.entries)
    unexplained = cents(dealings.owed_nano - expected_nano)
    owed = owed_cents(dealings.owed_nano, dealings.entries)
    steps = (vat, earlier_months, later_months, later_payments)
    rounding = owed - account.due_cents - sum(steps) - unexplained
    return Reconciliation(*steps, rounding, unexplained, owed)


def movement(entry: Entry, description: Description) -> Movement:
    """On the day that the bank booked it, where that is known."""
    amount_cents, reference = -cents(entry.amount_nano), _reference(entry)
    if isinstance(entry, Invoiced):
        day = _day(entry.time, description)
        return Movement("charge", day, amount_cents, reference, cents(entry.vat_nano))
    kind: MovementKind
    if entry.counterpart:
        kind = "taken over" if entry.counterpart == description.predecessor else "carried"
    elif not any(entry.reference):
        kind = "deposit" if entry.amount_nano > 0 else "withdrawal"
    elif Imported.of(entry.reference) is Imported.RETURNED:
        kind = "returned"
    else:
        kind = "payment" if entry.amount_nano > 0 else "payout"
    return Movement(kind, _day(entry.booked_at or entry.time, description), amount_cents, reference)


def by_account(entries: Iterable[Entry]) -> defaultdict[int, list[Entry]]:
    own = defaultdict(list)
    for entry in entries:
        own[entry.account].append(entry)
    return own


def month_of(entry: Entry) -> Month | None:
    """Of an invoice that `bill` issued."""
    first_day = invoiced_month(entry.hash) if isinstance(entry, Invoiced) else None
    return Month(first_day) if first_day else None


def paid_cents(entries: Iterable[Entry]) -> int:
    return cents(sum(entry.amount_nano for entry in entries))


def owed_cents(owed_nano: int, entries: Iterable[Entry]) -> int:
    """A balance, rounded as the amount due is. Half a cent that was paid as a whole one is none."""
    paid_nano = sum(entry.amount_nano for entry in entries)
    return cents(owed_nano + paid_nano) - cents(paid_nano)


def _reference(entry: Entry) -> str:
    return (entry.hash if isinstance(entry, Invoiced) else entry.reference).hex()


def _day(time: int, description: Description) -> date:
    return datetime.fromtimestamp(time, description.timezone).date()


def _differ(before: Charges, after: Charges) -> bool:
    return (before.net_cents, before.vat_cents) != (after.net_cents, after.vat_cents)


def _taxes(charges: Charges, corrections: Sequence[Correction]) -> tuple[Tax, ...]:
    added = (*charges.taxes, *(tax for one in corrections for tax in one.after.taxes))
    return by_rate(added, (tax for one in corrections for tax in one.before.taxes))


def _rounded(account: Account, charges: Charges) -> Account:
    """With the line that makes the others add up to the amount due."""
    lines = (
        charges.net_cents,
        *(one.net_cents for one in account.corrections),
        *(tax.vat_cents for tax in account.taxes),
        account.brought_forward_cents,
        *(one.amount_cents for one in account.movements),
        account.paid_since_cents,
    )
    return replace(account, rounding_cents=account.due_cents - sum(lines))


def _charged_nano(months: Sequence[Charges]) -> int:
    return sum(charges.total_nano for charges in months)


def _asked_cents(months: Sequence[Charges]) -> int:
    """Rounded once, so that fractions of a cent never pile up from month to month."""
    beyond_cents = sum(charges.vat_cents + charges.monthly_fee_cents for charges in months)
    return cents(_charged_nano(months)) + beyond_cents
