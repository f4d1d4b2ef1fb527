"""The prices that a deployment allows its operator to publish."""

from pathlib import Path

import numpy as np

from commonwatt.inputs.community import Community
from commonwatt.ledger.state.terms import Terms
from commonwatt.model.errors import InputError
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import MAX_PRICE_MICRO, MICRO, Ints, decimal_text, to_micro

_PRICE_HEADROOM = 10


def price_bounds(community: Community) -> dict[str, int]:
    """Unless stated, they follow from today's prices, since no one number suits every currency."""
    stated, tariff = community.settings.deployment, community.tariff
    prices = (_prices(tariff), tariff.fee_micro)
    dearest = max(int(np.abs(price).max()) for price in prices) or MICRO
    widest = min(_PRICE_HEADROOM * dearest, MAX_PRICE_MICRO)
    # The community's account bears a premium, so with a token none is allowed unless one is paid.
    may_pay_premium = stated.token is None or tariff.fee_micro.min() < 0
    bounds = {
        "min_price_micro": (stated.min_price, -widest),
        "max_price_micro": (stated.max_price, widest),
        "min_fee_micro": (stated.min_fee, -widest if may_pay_premium else 0),
        "max_fee_micro": (stated.max_fee, dearest),
    }
    return {key: usual if own is None else to_micro(own) for key, (own, usual) in bounds.items()}


def require_within_bounds(path: Path, terms: Terms, tariff: Tariff, mend: str) -> None:
    for setting, is_stated, can_bill in (
        ("tariff.shared", tariff.is_fixed.any(), terms.version > 1 and terms.is_plain_pool),
        ("a negative tariff.fee", tariff.fee_micro.min() < 0, terms.version > 1),
    ):
        if is_stated and not can_bill:
            which = "contracts of version 1" if terms.version == 1 else "market and terms"
            raise InputError(
                f"{path}: the deployment's {which} cannot bill by {setting}: remove it, or move "
                "to new contracts with `commonwatt retire`"
            )
    prices = _prices(tariff)
    lowest, highest = int(prices.min()), int(prices.max())
    premium, fee = int(tariff.fee_micro.min()), int(tariff.fee_micro.max())
    for broken, key, found, bound in (
        (lowest < terms.min_price_micro, "min_price", lowest, terms.min_price_micro),
        (highest > terms.max_price_micro, "max_price", highest, terms.max_price_micro),
        (premium < terms.min_fee_micro, "min_fee", premium, terms.min_fee_micro),
        (fee > terms.max_fee_micro, "max_fee", fee, terms.max_fee_micro),
    ):
        if broken:
            raise InputError(
                f"{path}: tariff: {decimal_text(found, 6)} per kWh is beyond the deployment's "
                f"{key} of {decimal_text(bound, 6)}: check the tariff, or {mend}"
            )


def _prices(tariff: Tariff) -> Ints:
    fixed_micro = tariff.shared_micro[tariff.is_fixed]
    return np.concatenate([tariff.import_micro, tariff.export_micro, fixed_micro])
