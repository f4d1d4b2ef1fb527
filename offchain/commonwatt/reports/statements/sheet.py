"""One member's statement as a printable page. Nothing on it depends on when it was printed."""

from collections.abc import Iterator
from datetime import date, datetime

from commonwatt.devices.battery.owners import split_equally
from commonwatt.ledger.state.records import Entry, Invoiced
from commonwatt.reports import wording
from commonwatt.reports.page import templates
from commonwatt.reports.section import Fact, Section, Table
from commonwatt.reports.statements.charges import Item
from commonwatt.reports.statements.statement import Statement, Statements
from commonwatt.reports.topics.verdict import alarm_section


def render_statement(statements: Statements, statement: Statement, audit_command: str) -> str:
    ledger, days = statements.ledger, statement.coverage.days
    covered = f", {wording.days(*days)}" if days else ""
    sections = [
        *([] if ledger.verdict.clean else [alarm_section(ledger.verdict)]),
        _summary(statements, statement),
        Section(
            "Charges",
            _charge_notes(statements, statement),
            tables=[_charges(statements, statement)],
        ),
        Section("Your account", tables=[_account(statements, statement)]),
        *_batteries(statements, statement),
        _check(statements, statement, audit_command),
    ]
    return (
        templates()
        .get_template("statement.html")
        .render(
            title=f"Statement for {statement.label.id}, {statements.month.name}",
            member=statement.label.id,
            month=statements.month.name,
            subtitle=f"{ledger.labels.name}{covered}",
            sections=sections,
        )
    )


def _summary(statements: Statements, statement: Statement) -> Section:
    currency = statements.ledger.mirror.description.currency
    due_cents, charges = statement.account.due_cents, statement.charges
    label = statement.label
    own_tariff = label.retail_import_micro is not None or label.retail_export_micro is not None
    facts = [
        Fact(
            "In your favour" if due_cents < 0 else "Amount due",
            f"{_amount(abs(due_cents))} {currency}",
            "the community owes you this" if due_cents < 0 else "",
        ),
        Fact(
            "You saved",
            wording.money(statement.saving_nano, currency),
            ("against your own retail tariff" if own_tariff else "against the grid alone")
            + (", before VAT" if charges.vat_percent else ""),
        ),
    ]
    for title, shared, rest, verb in (
        ("From neighbours", charges.from_neighbours, charges.from_grid, "drew"),
        ("To neighbours", charges.to_neighbours, charges.to_grid, "fed in"),
    ):
        if whole_wh := shared.energy_wh + rest.energy_wh:
            part = f"{wording.percent(shared.energy_wh, whole_wh)} of what you {verb}"
            facts.append(Fact(title, f"{wording.kwh(shared.energy_wh)} kWh", part))
    return Section("In short", facts=facts, points=list(_cautions(statements, statement)))


def _cautions(statements: Statements, statement: Statement) -> Iterator[str]:
    coverage, slot_seconds = statement.coverage, statements.ledger.mirror.terms.slot_seconds
    if not coverage.days and not coverage.unsettled_slots:
        yield "You were not a member in this month. This statement shows only your balance."
    if slots := coverage.unsettled_slots:
        yield (
            f"This is not the whole month: it leaves out {wording.duration(slots * slot_seconds)} "
            "that the ledger has not settled."
        )
    if slots := coverage.missing_slots:
        yield (
            f"Your meter's readings are missing for {wording.count(slots, 'slot')} "
            f"({wording.duration(slots * slot_seconds)}). That time is neither charged nor "
            "credited. If the readings arrive, a correction will follow."
        )
    if slots := coverage.estimated.slots:
        yield (
            f"Your readings are estimates for {wording.count(slots, 'slot')} "
            f"({wording.duration(slots * slot_seconds)}), with "
            f"{wording.kwh(coverage.estimated.import_wh, 3)} kWh drawn and "
            f"{wording.kwh(coverage.estimated.export_wh, 3)} kWh fed in. They are billed like the "
            "others. If measured readings replace them, a correction will follow."
        )
    if statements.awaits_correction:
        yield "A revised reading for this month is waiting to be settled, and may change it."
    if statements.superseded:
        yield "A later month is settled, and its statement includes this amount. Pay only that one."


def _charge_notes(statements: Statements, statement: Statement) -> list[str]:
    notes = [statement.key_note] if statement.key_note else []
    if statements.ledger.mirror.terms.rule.grid_billed_by == "community":
        return notes
    label = statement.label
    own = [
        f"{wording.price(price_micro)} {what}"
        for price_micro, what in (
            (label.retail_import_micro, "for each kWh drawn"),
            (label.retail_export_micro, "for each kWh fed in"),
        )
        if price_micro is not None
    ]
    note = "The community bills only shared energy. Your retailer bills the rest."
    return [
        *notes,
        note + (f" Your saving counts its prices: {wording.listing(own)}." if own else ""),
    ]


def _charges(statements: Statements, statement: Statement) -> Table:
    currency = statements.ledger.mirror.description.currency
    charges = statement.charges
    by_retailer = statements.ledger.mirror.terms.rule.grid_billed_by == "retailer"
    is_premium = (charges.fee.price_micro or 0) < 0

    def row(name: str, item: Item, billed: bool = True) -> list[str]:
        amount = _amount(item.amount_cents) if billed else wording.NO_VALUE
        return [name, wording.kwh(item.energy_wh, 3), wording.price(item.price_micro), amount]

    rows = [
        row("Energy from neighbours", charges.from_neighbours),
        row("Energy from the grid", charges.from_grid, not by_retailer),
        row("Premium on shared energy" if is_premium else "Community fee", charges.fee),
    ]
    if charges.to_neighbours.energy_wh or charges.to_grid.energy_wh:
        rows.append(row("Energy to neighbours", charges.to_neighbours))
        rows.append(row("Energy to the grid", charges.to_grid, not by_retailer))
    if charges.usage_cents:
        rows.append(["Share of the cost of heavy grid use", "", "", _amount(charges.usage_cents)])
    return Table(
        ["Item", "kWh", f"Average {currency} per kWh", currency],
        rows,
        footer=[f"Total for {statements.month.name}", "", "", _amount(charges.total_cents)],
    )


def _account(statements: Statements, statement: Statement) -> Table:
    charges, account = statement.charges, statement.account
    lines = [(f"Total for {statements.month.name}", charges.total_cents)]
    if charges.vat_percent:
        taxed = _amount(charges.taxed_cents)
        lines.append((f"VAT of {charges.vat_percent}% on purchases of {taxed}", charges.vat_cents))
    if statements.opened_at is not None:
        struck = wording.day(_day(statements, statements.opened_at))
        lines.append((f"Balance brought forward, as of {struck}", account.brought_forward_cents))
    lines += [
        (f"Correction of {when.name}", amount) for when, amount in account.corrections_cents.items()
    ]
    lines += [(_payment(statements, paid), amount) for paid, amount in account.payments_cents]
    lines += _if_any(
        ("Paid since, with later statements", account.paid_since_cents),
        ("Fractions of a cent, carried over", account.rounding_cents),
    )
    return _sum_table(statements, lines, ("Amount due", account.due_cents))


def _payment(statements: Statements, paid: Entry) -> str:
    if isinstance(paid, Invoiced):
        parts = (("VAT", paid.vat_nano), ("fees", paid.fee_nano))
        named = " and ".join(f"{name} of {wording.money(nano)}" for name, nano in parts if nano)
        kind = f"Invoiced: {named or 'nothing more'}"
    elif paid.counterpart and paid.counterpart == statements.ledger.mirror.description.predecessor:
        kind = "Balance taken over from the former books"
    elif paid.counterpart is not None:
        kind = "Balance carried to the new books"
    elif paid.amount_nano > 0:
        kind = "Your payment" if any(paid.reference) else "Your deposit"
    else:
        kind = "Paid out to you" if any(paid.reference) else "Your withdrawal"
    return f"{kind}, recorded on {wording.day(_day(statements, paid.time))}"


def _batteries(statements: Statements, statement: Statement) -> Iterator[Section]:
    """A shared battery has an account of its own, which its owners settle in equal parts."""
    currency = statements.ledger.mirror.description.currency
    for battery in statements.members:
        owners, due_cents = battery.label.owners, battery.account.due_cents
        if battery is statement and owners:
            shares = list(split_equally(due_cents, owners).items())
            yield Section(
                "The owners' shares",
                ["This is a shared battery's account. A negative share is in the owner's favour."],
                tables=[_sum_table(statements, shares, ("Amount due", due_cents))],
            )
        elif statement.label.id in owners:
            share = split_equally(due_cents, owners)[statement.label.id]
            yield Section(
                f"Your share in the battery {battery.label.id}",
                [
                    f"As one of {wording.count(len(owners), 'owner')}, you "
                    f"{'are owed' if share < 0 else 'owe'} {_amount(abs(share))} {currency} of its "
                    "balance. That is settled through the battery's own statement, and is not "
                    "part of your amount due."
                ],
            )


def _check(statements: Statements, statement: Statement, audit_command: str) -> Section:
    steps = statement.reconciliation
    lines = _if_any(
        ("VAT to date, which the ledger does not keep", steps.vat_cents),
        ("Earlier months, asked for on their own statements", steps.earlier_months_cents),
        ("Later months", steps.later_months_cents),
        ("Later payments", steps.later_payments_cents),
        ("Fractions of a cent", steps.rounding_cents),
        ("Unexplained: see the audit", steps.unexplained_cents),
    )
    paragraph = (
        f"On the ledger you are member {statement.number}. "
        + ("" if lines else "Your balance there is the amount above. ")
        + "This command checks every signature and recomputes every bill:"
    )
    lines = [("Amount due", statement.account.due_cents), *lines] if lines else []
    table = _sum_table(statements, lines, ("Owed on the ledger", steps.owed_cents))
    return Section(
        "Check it yourself", [paragraph], command=audit_command, tables=[table] if lines else []
    )


def _sum_table(
    statements: Statements, lines: list[tuple[str, int]], total: tuple[str, int]
) -> Table:
    *rows, footer = ([name, _amount(amount)] for name, amount in (*lines, total))
    return Table(["Item", statements.ledger.mirror.description.currency], rows, footer=footer)


def _if_any(*lines: tuple[str, int]) -> list[tuple[str, int]]:
    return [(name, amount) for name, amount in lines if amount]


def _day(statements: Statements, time: int) -> date:
    return datetime.fromtimestamp(time, statements.ledger.mirror.description.timezone).date()


def _amount(amount_cents: int) -> str:
    return wording.decimal(amount_cents, 2)
