"""What the settlement rule implies about prices, for those who explain a bill."""

import numpy as np

from commonwatt.model.results import Results
from commonwatt.model.rule import Rule
from commonwatt.model.units import Ints


def pool_price_micro(results: Results) -> Ints:
    """[slot]: what a seller gets for pooled energy that a neighbour takes."""
    tariff = results.tariff
    spread_micro = tariff.ceiling_micro - tariff.floor_micro
    return np.asarray(tariff.floor_micro + spread_micro * results.rule.seller_share // 100)


def has_use_charges(rule: Rule) -> bool:
    """Whether a bill holds more than energy times prices."""
    return rule.tie_line_micro > 0 or rule.exponent > 1
