"""The pool's rule as a price for each Wh, so that a bill is linear in a member's readings.

Private books bill by it. UnitPrices.sol is its twin. Totals are [direction, slot]: the members'
import and their export. The operator's key has none.
"""

from dataclasses import dataclass, replace

import numpy as np

from commonwatt.model.readings import Readings
from commonwatt.model.rule import Bills, Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.units import MICRO, Ints, Money


@dataclass(frozen=True)
class UnitPrices:
    nano: Money
    """[direction, slot]: what 1 Wh of `billed_wh` costs. That of export is mostly negative."""
    grid_nano: Money
    """[slot]: what the grid's account takes."""
    bound_nano: int
    """The most that all of `nano` can add up to, whatever the totals are."""


def billed_wh(rule: Rule, readings: Readings) -> Ints:
    """[member, direction, slot]: the energy that bills depend on."""
    metered_wh = (readings.import_wh, readings.export_wh)
    return np.stack(readings.allocation_wh if rule.key == "operator" else metered_wh, axis=1)


def totals_of(rule: Rule, readings: Readings) -> Ints | None:
    return None if rule.key == "operator" else billed_wh(rule, readings).sum(axis=0)


def unit_prices(rule: Rule, tariff: Tariff, totals_wh: Ints | None) -> UnitPrices:
    """Each side's pot over its total, rounded in the community's favour."""
    pool_micro = rule.pool_price_micro(tariff)
    shared = np.array([pool_micro + tariff.fee_micro, -pool_micro], object)
    grid = np.array([tariff.import_micro, -tariff.export_micro], object)
    grid *= rule.grid_billed_by == "community"
    bound_nano = int(np.maximum(abs(shared), abs(grid)).sum())
    if totals_wh is None:
        return UnitPrices(shared, np.zeros(len(pool_micro), object), bound_nano)
    matched_wh = _matched_wh(tariff, totals_wh)
    nano = grid - matched_wh * (grid - shared) // np.maximum(totals_wh, 1)
    return UnitPrices(nano, ((totals_wh - matched_wh) * grid).sum(axis=0), bound_nano)


def settle_at(rule: Rule, tariff: Tariff, readings: Readings, totals_wh: Ints | None) -> Bills:
    """After a correction the readings no longer add up to the totals, which still set the prices.

    The community's account bears the difference.
    """
    bills = settle(rule, tariff, readings, Trades.of())
    if totals_wh is None:
        return bills
    own_wh, prices = billed_wh(rule, readings), unit_prices(rule, tariff, totals_wh)
    whole = unit_prices(replace(rule, grid_billed_by="community"), tariff, totals_wh)
    exact = np.int64 if int(own_wh.sum()) * whole.bound_nano < 2**62 else object
    charge_nano, bill_nano = ((own_wh * one.nano.astype(exact)).sum(1) for one in (prices, whole))
    matched_wh = _matched_wh(tariff, totals_wh)
    shared_uwh = own_wh.astype(object) * (matched_wh * MICRO) // np.maximum(totals_wh, 1)
    return replace(
        bills,
        bill_nano=bill_nano,
        charge_nano=charge_nano,
        shared_in_uwh=shared_uwh[:, 0].astype(np.int64),
        shared_out_uwh=shared_uwh[:, 1].astype(np.int64),
        shared_wh=matched_wh,
        grid_nano=prices.grid_nano,
        community_nano=charge_nano.sum(axis=0) - prices.grid_nano,
    )


def _matched_wh(tariff: Tariff, totals_wh: Ints) -> Ints:
    return np.asarray(totals_wh.min(axis=0) * tariff.is_open)
