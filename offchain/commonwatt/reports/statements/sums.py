"""A statement's tables. The last column of each adds up to its footer."""

from collections.abc import Iterator

from commonwatt.model.units import round_div
from commonwatt.reports.section import Table
from commonwatt.reports.statements.charges import Charges, Item
from commonwatt.reports.statements.content import Correction, Movement, Statement
from commonwatt.reports.statements.language import Words
from commonwatt.reports.statements.vat import Tax
from commonwatt.reports.wording import CENT_NANO, NO_VALUE

_MOST_ROUNDING_CENTS = 5


def charge_tables(_: Words, statement: Statement) -> list[Table]:
    charges, currency = statement.charges, statement.heading.currency
    header = [_("Item"), "kWh", _("Average {currency} per kWh", currency=currency), currency]
    sells = charges.to_neighbours.energy_wh or charges.to_grid.energy_wh
    rows = [
        [name, _.kwh(item.energy_wh), _.price(item.price_micro), _.amount(item.amount_cents)]
        if is_billed
        else [name, _.kwh(item.energy_wh), NO_VALUE, NO_VALUE]
        for name, item, is_billed in _items(_, statement, charges)[: None if sells else 3]
    ]
    rows += [[name, "", "", _.amount(amount)] for name, amount in _lumps(_, charges) if amount]
    total = [_month_total(_, statement), "", "", _.amount(charges.net_cents)]
    tables = [Table(header, rows, footer=total)] if statement.coverage.days else []
    corrections = statement.account.corrections
    if rows := [row for one in corrections for row in _correction(_, statement, one)]:
        total = [_("Corrections"), "", "", _.amount(statement.net_cents - charges.net_cents)]
        tables.append(Table([_("Changes to earlier months"), *header[1:]], rows, footer=total))
    return tables


def account_tables(_: Words, statement: Statement) -> list[Table]:
    """An invoice's own total stands apart from what was owed and paid before."""
    account = statement.account
    own = [(_month_total(_, statement), statement.charges.net_cents)]
    own += [(_correction_name(_, one), one.net_cents) for one in account.corrections]
    own += [
        (_tax(_, tax), tax.vat_cents) for tax in account.taxes if tax.percent or statement.invoice
    ]
    others = []
    if account.struck_on is not None:
        name = _("Balance brought forward, as of {day}", day=_.day(account.struck_on))
        others.append((name, account.brought_forward_cents))
    others += [(_movement(_, one), one.amount_cents) for one in account.movements]
    is_rounding = abs(account.rounding_cents) <= _MOST_ROUNDING_CENTS
    others += _if_any(
        (_("Paid since, with later statements"), account.paid_since_cents),
        (
            _("Fractions of a cent, carried over") if is_rounding else _("Other changes"),
            account.rounding_cents,
        ),
    )
    due = (_("Amount due"), account.due_cents)
    if statement.invoice is None:
        return [sum_table(_, statement, own + others, due)]
    total = (_("Total of this document"), statement.total_cents)
    if not statement.has_supplies:
        return [sum_table(_, statement, others, due)]
    tables = [sum_table(_, statement, own, total)]
    return [*tables, sum_table(_, statement, [total, *others], due)] if others else tables


def ledger_tables(_: Words, statement: Statement) -> list[Table]:
    """The steps from the amount due to the balance on the ledger, if they differ."""
    steps = statement.reconciliation
    lines = _if_any(
        (_("VAT and monthly fees that are not on the ledger"), steps.vat_cents),
        (_("Earlier months, asked for on their own statements"), steps.earlier_months_cents),
        (_("Later months"), steps.later_months_cents),
        (_("Later payments and invoices"), steps.later_payments_cents),
        (_("Fractions of a cent"), steps.rounding_cents),
        (_("Unexplained: see the audit"), steps.unexplained_cents),
    )
    due, owed = (_("Amount due"), statement.account.due_cents), _("Owed on the ledger")
    return [sum_table(_, statement, [due, *lines], (owed, steps.owed_cents))] if lines else []


def sum_table(
    _: Words, statement: Statement, lines: list[tuple[str, int]], total: tuple[str, int]
) -> Table:
    *rows, footer = ([name, _.amount(amount)] for name, amount in (*lines, total))
    return Table([_("Item"), statement.heading.currency], rows, footer=footer)


def _month_total(_: Words, statement: Statement) -> str:
    month = _.month(statement.heading.month)
    if statement.vat_cents:
        return _("Total for {month}, before VAT", month=month)
    return _("Total for {month}", month=month)


def _items(_: Words, statement: Statement, charges: Charges) -> list[tuple[str, Item, bool]]:
    """Each with its name, and whether the community bills it. Purchases come first."""
    grid = not statement.heading.retailers_bill_the_grid
    is_premium = (charges.fee.price_micro or 0) < 0
    return [
        (_("Electricity from neighbours"), charges.from_neighbours, True),
        (_("Electricity from the grid"), charges.from_grid, grid),
        (_("Premium on shared energy") if is_premium else _("Community fee"), charges.fee, True),
        (_("Electricity to neighbours"), charges.to_neighbours, True),
        (_("Electricity to the grid"), charges.to_grid, grid),
    ]


def _lumps(_: Words, charges: Charges) -> list[tuple[str, int]]:
    days, of = charges.days
    fee = _("Monthly fee")
    if days != of:
        fee = _("Monthly fee, for {days} of {month} days", days=days, month=of)
    return [
        (_("Share of the cost of heavy grid use"), charges.usage_cents),
        (fee, charges.monthly_fee_cents),
    ]


def _correction_name(_: Words, correction: Correction) -> str:
    month = _.month(correction.month)
    if correction.amends:
        return _("Correction of {month}, no. {number}", month=month, number=correction.amends)
    if not correction.before.days[0]:
        return _("{month}, not invoiced before", month=month)
    return _("Correction of {month}", month=month)


def _correction(_: Words, statement: Statement, correction: Correction) -> Iterator[list[str]]:
    month, both = _.month(correction.month), (correction.before, correction.after)
    items = zip(*(_items(_, statement, charges) for charges in both), strict=True)
    for (_name, old, is_billed), (name, new, _is_billed) in items:
        energy_wh, amount = new.energy_wh - old.energy_wh, new.amount_cents - old.amount_cents
        if amount or (is_billed and energy_wh):
            price = _.price(_price_of_change(old, new))
            yield [f"{name}, {month}", _.kwh(energy_wh), price, _.amount(amount)]
    lumps = zip(*(_lumps(_, charges) for charges in both), strict=True)
    for (_name, old_cents), (name, new_cents) in lumps:
        if new_cents != old_cents:
            yield [f"{name}, {month}", "", "", _.amount(new_cents - old_cents)]


def _price_of_change(old: Item, new: Item) -> int | None:
    """Where the mean price has moved too, that of the change, if it is large enough to tell."""
    if len(prices := {old.price_micro, new.price_micro} - {None}) == 1:
        return prices.pop()
    energy_wh, amount = abs(new.energy_wh - old.energy_wh), abs(new.amount_cents - old.amount_cents)
    if energy_wh < 1000:
        return None
    return round_div(amount * CENT_NANO, energy_wh) * (-1 if (new.price_micro or 0) < 0 else 1)


def _tax(_: Words, tax: Tax) -> str:
    rate = _.rate(tax.percent)
    if not tax.percent and tax.is_on_sales:
        return _("Sales of {base}, without VAT", base=_.amount(-tax.base_cents))
    if not tax.percent:
        return _("Purchases of {base}, without VAT", base=_.amount(tax.base_cents))
    if tax.is_on_sales:
        return _("VAT of {rate}% on sales of {base}", rate=rate, base=_.amount(-tax.base_cents))
    return _("VAT of {rate}% on purchases of {base}", rate=rate, base=_.amount(tax.base_cents))


def _movement(_: Words, movement: Movement) -> str:
    vat, fees = map(_.amount, (movement.vat_cents, movement.amount_cents - movement.vat_cents))
    kinds = {
        "payment": _("Your payment"),
        "payout": _("Paid out to you"),
        "returned": _("Returned by the bank"),
        "deposit": _("Your deposit"),
        "withdrawal": _("Your withdrawal"),
        "taken over": _("Balance taken over from the former books"),
        "carried": _("Balance carried to the new books"),
        "charge": _("Invoiced: VAT of {vat} and fees of {fees}", vat=vat, fees=fees),
    }
    return f"{kinds[movement.kind]}, {_.day(movement.day)}"


def _if_any(*lines: tuple[str, int]) -> list[tuple[str, int]]:
    return [(name, amount) for name, amount in lines if amount]
