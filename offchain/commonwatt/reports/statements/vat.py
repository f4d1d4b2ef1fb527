"""Rates of VAT, by month."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Self

from commonwatt.reports.statements.month import Month

_ALWAYS = Month(date.min)


@dataclass(frozen=True)
class VatRates:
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
