"""From a member's months and payments to the amount due. A positive amount is owed by it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from commonwatt.ledger.state.records import Entry
from commonwatt.reports.statements.charges import Charges
from commonwatt.reports.statements.month import Month
from commonwatt.reports.wording import cents


@dataclass(frozen=True)
class Dealings:
    """All that the ledger has on one member."""

    charges: Mapping[Month, Charges]
    """Every settled month, as it stands."""
    opening_charges: Mapping[Month, Charges]
    """The months before the statement's, as they stood when it opened."""
    payments: Sequence[Entry]
    """With the VAT and fees that were posted, which count as payments to the member do."""
    owed_nano: int
    """By the contracts' own balance."""


@dataclass(frozen=True)
class Account:
    """With the month's total and VAT, the fields before `due_cents` add up to it."""

    brought_forward_cents: int
    corrections_cents: Mapping[Month, int]
    """VAT included."""
    payments_cents: Sequence[tuple[Entry, int]]
    paid_since_cents: int
    """What payments on later statements have paid off of this one."""
    rounding_cents: int
    due_cents: int


@dataclass(frozen=True)
class Reconciliation:
    """With the amount due, the fields before `owed_cents` add up to it."""

    vat_cents: int
    earlier_months_cents: int
    later_months_cents: int
    later_payments_cents: int
    rounding_cents: int
    unexplained_cents: int
    """Zero unless the audit has failed."""
    owed_cents: int


def running_account(
    dealings: Dealings, month: Month, opened_at: int | None, superseded_at: int | None
) -> Account:
    """Everything charged to the month's end less everything paid, so that nothing counts twice."""
    before, listed, later = [], [], []
    for paid in dealings.payments:
        if opened_at is not None and paid.time <= opened_at:
            before.append(paid)
        elif superseded_at is not None and paid.time > superseded_at:
            later.append(paid)
        else:
            listed.append(paid)

    to_date = [charges for when, charges in dealings.charges.items() if when <= month]
    due = _asked_cents(to_date) - _paid_cents(before + listed)
    # A later payment may pay this month off, but any more of it belongs to the later months.
    paid_since = -min(max(_paid_cents(later), min(due, 0)), max(due, 0))

    brought_forward = _asked_cents(list(dealings.opening_charges.values())) - _paid_cents(before)
    corrections = {
        when: difference
        for when, first in dealings.opening_charges.items()
        if (difference := _asked_cents([dealings.charges[when]]) - _asked_cents([first]))
    }
    payments = [(paid, -cents(paid.amount_nano)) for paid in listed]
    lines = [brought_forward, *corrections.values(), *(amount for _, amount in payments)]
    rounding = due - _asked_cents([dealings.charges[month]]) - sum(lines)
    return Account(brought_forward, corrections, payments, paid_since, rounding, due + paid_since)


def single_month(dealings: Dealings, month: Month) -> Account:
    """Where no payment can be recorded, an earlier month would never stop being asked for."""
    return Account(0, {}, (), 0, 0, _asked_cents([dealings.charges[month]]))


def reconcile(dealings: Dealings, month: Month, account: Account, running: bool) -> Reconciliation:
    """The steps from the amount due to the balance that the contracts hold."""
    earlier = [charges for when, charges in dealings.charges.items() if when < month]
    later = [charges for when, charges in dealings.charges.items() if when > month]
    asked = [*(earlier if running else ()), dealings.charges[month]]
    counted_paid = _asked_cents(asked) - account.due_cents
    charged_nano = _charged_nano(list(dealings.charges.values()))
    expected_nano = charged_nano - sum(paid.amount_nano for paid in dealings.payments)

    vat = -sum(charges.vat_cents for charges in asked)
    earlier_months = 0 if running else cents(_charged_nano(earlier))
    later_months = cents(_charged_nano(later))
    later_payments = counted_paid - _paid_cents(dealings.payments)
    unexplained = cents(dealings.owed_nano - expected_nano)
    owed = cents(dealings.owed_nano)
    steps = (vat, earlier_months, later_months, later_payments)
    rounding = owed - account.due_cents - sum(steps) - unexplained
    return Reconciliation(*steps, rounding, unexplained, owed)


def _charged_nano(months: Sequence[Charges]) -> int:
    return sum(charges.total_nano for charges in months)


def _asked_cents(months: Sequence[Charges]) -> int:
    """Rounded once, so that fractions of a cent never pile up from month to month."""
    return cents(_charged_nano(months)) + sum(charges.vat_cents for charges in months)


def _paid_cents(payments: Sequence[Entry]) -> int:
    return cents(sum(paid.amount_nano for paid in payments))
