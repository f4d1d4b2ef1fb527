"""VAT and the monthly fee: their rates by month, and what VAT comes to."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Self

from commonwatt.inputs.settings.invoice import Addressee, InvoiceSettings, in_month
from commonwatt.model.month import Month
from commonwatt.model.units import round_div

_ALWAYS = Month(date.min)


@dataclass(frozen=True)
class Rates:
    """One member's, in one month."""

    vat_percent: Decimal = Decimal(0)
    sales_vat_percent: Decimal = Decimal(0)
    monthly_fee_cents: int = 0

    @classmethod
    def stated(
        cls, invoice: InvoiceSettings, member: Addressee, month: Month, invoiced: Self | None = None
    ) -> Self:
        """A month that was `invoiced` at other rates keeps each, unless one is stated by month.

        So a constant that is changed holds from now on, and a mistake can still be corrected.
        """
        kept = invoiced or cls()
        vat, on_sales, fee = (
            in_month(stated, month.first_day, former if invoiced else None)
            for stated, former in (
                (invoice.vat, kept.vat_percent),
                (member.vat_on_sales, kept.sales_vat_percent),
                (invoice.monthly_fee, Decimal(kept.monthly_fee_cents) / 100),
            )
        )
        return cls(vat, on_sales, int(fee * 100))


@dataclass(frozen=True)
class Tax:
    """VAT at one rate. What is sold has a negative base, as it is owed to the member."""

    is_on_sales: bool
    percent: Decimal
    base_cents: int
    vat_cents: int

    @classmethod
    def on(cls, base_cents: int, percent: Decimal, is_on_sales: bool) -> Self:
        numerator, denominator = percent.as_integer_ratio()
        vat_cents = round_div(base_cents * numerator, 100 * denominator)
        return cls(is_on_sales, percent, base_cents, vat_cents)


def by_rate(added: Iterable[Tax], taken_back: Iterable[Tax]) -> tuple[Tax, ...]:
    """One sum for each rate, with purchases before sales."""
    sums: dict[tuple[bool, Decimal], tuple[int, int]] = {}
    for sign, taxes in ((1, added), (-1, taken_back)):
        for tax in taxes:
            base, vat = sums.get(key := (tax.is_on_sales, tax.percent), (0, 0))
            sums[key] = (base + sign * tax.base_cents, vat + sign * tax.vat_cents)
    return tuple(Tax(*key, *amounts) for key, amounts in sorted(sums.items()) if any(amounts))


@dataclass(frozen=True)
class VatRates:
    """As `--vat` states them."""

    changes: tuple[tuple[Month, Decimal], ...] = ()
    """Each percentage with its first month, in order. Before the first there is no VAT."""

    @classmethod
    def parse(cls, texts: Sequence[str]) -> Self:
        """Each is PERCENT or YYYY-MM=PERCENT. Raises ValueError."""
        changes: dict[Month, Decimal] = {}
        for text in texts:
            first, dated, percent = text.rpartition("=")
            if not re.fullmatch(r"[0-9]{1,2}(\.[0-9]{1,3})?%?", percent):
                raise ValueError(
                    f"{text!r} is not a rate: write a percentage below 100, as in 20, 5.5 or "
                    "2024-07=20"
                )
            month = Month.parse(first) if dated else _ALWAYS
            if month in changes:
                raise ValueError(f"{text!r} starts when another rate does: give it a later month")
            changes[month] = Decimal(percent.removesuffix("%"))
        return cls(tuple(sorted(changes.items())))

    def percent(self, month: Month) -> Decimal:
        begun = [percent for first, percent in self.changes if first <= month]
        return begun[-1] if begun else Decimal(0)
