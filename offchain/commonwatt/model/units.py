"""Units. Energy is in Wh, a price in millionths of the currency per kWh, money in billionths."""

from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Money = NDArray[Any]
"""Nano amounts: int64 where that is wide enough, else Python's integers. Add up with `total`."""

MICRO = 10**6
NANO = 10**9

# The widths of the fields on the ledger.
MAX_WH = 2**23 - 1
MAX_PRICE_MICRO = 2**39 - 1


def total(amounts: Money, axis: int | None = None) -> Any:
    """Add up exactly, to Python's integers."""
    if amounts.dtype == np.int64 and int(np.abs(amounts).max(initial=0)) * amounts.size < 2**63:
        sums = amounts.sum(axis=axis)
        return sums.astype(object) if sums.ndim else int(sums)
    return amounts.sum(axis=axis, dtype=object)


def to_micro(price: Decimal) -> int:
    """A price per kWh in millionths, to the nearest."""
    return int((price * MICRO).to_integral_value())


def decimal_text(scaled: int, places: int) -> str:
    """Write `scaled / 10**places` exactly."""
    whole, fraction = divmod(abs(scaled), 10**places)
    return f"{'-' if scaled < 0 else ''}{whole}.{fraction:0{places}d}"


def round_div(amount: int, divisor: int) -> int:
    """Divide to the nearest, a half away from zero. For display: the rule itself floors."""
    nearest = (2 * abs(amount) + divisor) // (2 * divisor)
    return -nearest if amount < 0 else nearest
