"""statements.csv and invoices.csv"""

from collections.abc import Sequence

from commonwatt.model.units import decimal_text
from commonwatt.reports.csv_text import csv_field
from commonwatt.reports.statements.content import Statement
from commonwatt.reports.wording import cents

STATEMENTS, INVOICES = "statements.csv", "invoices.csv"


def statements_text(statements: Sequence[Statement], chosen: Sequence[Statement]) -> str:
    """Some columns are there only if any of the month's `statements` needs them."""
    rows = list(map(_statement_row, chosen))
    if any(one.charges.monthly_fee_cents for one in statements):
        for row, one in zip(rows, chosen, strict=True):
            row["monthly_fee"] = decimal_text(one.charges.monthly_fee_cents, 2)
    if any(one.coverage.estimated.slots for one in statements):
        for row, one in zip(rows, chosen, strict=True):
            estimated = one.coverage.estimated
            row["estimated_slots"] = str(estimated.slots)
            row["estimated_import_kwh"] = decimal_text(estimated.import_wh, 3)
            row["estimated_export_kwh"] = decimal_text(estimated.export_wh, 3)
    return _text(rows)


def invoices_text(statements: Sequence[Statement]) -> str:
    return _text(list(map(_invoice_row, statements)))


def _text(rows: list[dict[str, str]]) -> str:
    return "".join(",".join(cells) + "\n" for cells in (rows[0], *(row.values() for row in rows)))


def _invoice_row(statement: Statement) -> dict[str, str]:
    invoice, taxes = statement.invoice, statement.account.taxes
    ordered_cents = invoice.ordered_cents if invoice else 0
    amounts_cents = {
        "net": statement.net_cents,
        "monthly_fee": statement.fee_cents,
        "vat": statement.vat_cents,
        "vat_on_sales": sum(tax.vat_cents for tax in taxes if tax.is_on_sales),
        "total": statement.total_cents,
        "amount_due": statement.account.due_cents,
        "debited": max(ordered_cents, 0),
        "paid_out": max(-ordered_cents, 0),
    }
    return {
        "member": csv_field(statement.label.id),
        "name": csv_field(statement.recipient.name),
        "month": str(statement.heading.month),
        "number": invoice.number if invoice else "",
        "reference": invoice.reference if invoice else "",
        "date": str(invoice.issued_on) if invoice else "",
        "due_date": str(invoice.due_on) if invoice else "",
        "currency": csv_field(statement.heading.currency),
        **{name: decimal_text(amount, 2) for name, amount in amounts_cents.items()},
        "file": statement.pdf_name,
        "hash": invoice.hash if invoice else "",
    }


def _statement_row(statement: Statement) -> dict[str, str]:
    charges, account, coverage = statement.charges, statement.account, statement.coverage
    first_day, last_day = coverage.days or ("", "")
    row = {
        "member": csv_field(statement.label.id),
        "month": str(statement.heading.month),
        "currency": csv_field(statement.heading.currency),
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
        "corrections": statement.total_cents - charges.net_cents - charges.vat_cents,
        "payments": sum(one.amount_cents for one in account.movements) + account.paid_since_cents,
        "rounding": account.rounding_cents,
        "amount_due": account.due_cents,
        "saving": cents(statement.saving_nano),
        "owed_on_ledger": statement.reconciliation.owed_cents,
    }
    return row | {
        **{name: decimal_text(amount, 2) for name, amount in amounts_cents.items()},
        "missing_slots": str(coverage.missing_slots),
        "unsettled_slots": str(coverage.unsettled_slots),
        "page": statement.page_name,
    }
