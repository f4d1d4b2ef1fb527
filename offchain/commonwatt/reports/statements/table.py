"""statements.csv"""

from commonwatt.model.units import decimal_text
from commonwatt.reports.csv_text import csv_field
from commonwatt.reports.statements.statement import Statement, Statements
from commonwatt.reports.wording import cents

NAME = "statements.csv"


def table_text(statements: Statements, chosen: list[Statement]) -> str:
    rows = [_row(statements, statement) for statement in chosen]
    return "".join(",".join(cells) + "\n" for cells in (rows[0], *(row.values() for row in rows)))


def _row(statements: Statements, statement: Statement) -> dict[str, str]:
    charges, account, coverage = statement.charges, statement.account, statement.coverage
    first_day, last_day = coverage.days or ("", "")
    row = {
        "member": csv_field(statement.label.id),
        "month": str(statements.month),
        "currency": csv_field(statements.ledger.mirror.description.currency),
        "first_day": str(first_day),
        "last_day": str(last_day),
    }
    for name, item in (
        ("from_neighbours", charges.from_neighbours),
        ("from_grid", charges.from_grid),
        ("to_neighbours", charges.to_neighbours),
        ("to_grid", charges.to_grid),
    ):
        row[f"{name}_kwh"] = decimal_text(item.energy_wh, 3)
        row[f"{name}_price"] = "" if item.price_micro is None else decimal_text(item.price_micro, 6)
        row[name] = decimal_text(item.amount_cents, 2)
    amounts_cents = {
        "fees": charges.fee.amount_cents,
        "grid_use": charges.usage_cents,
        "month_total": charges.total_cents,
        "vat": charges.vat_cents,
        "brought_forward": account.brought_forward_cents,
        "corrections": sum(account.corrections_cents.values()),
        "payments": sum(amount for _, amount in account.payments_cents) + account.paid_since_cents,
        "rounding": account.rounding_cents,
        "amount_due": account.due_cents,
        "saving": cents(statement.saving_nano),
        "owed_on_ledger": statement.reconciliation.owed_cents,
    }
    row |= {
        **{name: decimal_text(amount, 2) for name, amount in amounts_cents.items()},
        "missing_slots": str(coverage.missing_slots),
        "unsettled_slots": str(coverage.unsettled_slots),
        "page": statement.page_name,
    }
    if any(other.coverage.estimated.slots for other in statements.members):
        row["estimated_slots"] = str(coverage.estimated.slots)
        row["estimated_import_kwh"] = decimal_text(coverage.estimated.import_wh, 3)
        row["estimated_export_kwh"] = decimal_text(coverage.estimated.export_wh, 3)
    return row
