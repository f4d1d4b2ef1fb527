"""The settlement rule, in integers. docs/explanation/settlement.md states it; Rule.sol is its twin.

Every division floors. A missing reading has no energy here, so it takes no part in its slot.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.units import MICRO, Ints, Money


@dataclass(frozen=True)
class Rule:
    seller_share: int = 50
    """The percentage of the tariff spread that pooled energy earns its sellers."""
    tie_line_micro: int = 0
    """Millionths of the currency per kWh² of the community's net exchange in a slot."""
    exponent: int = 1
    grid_billed_by: Literal["community", "retailer"] = "community"

    @property
    def has_use_charges(self) -> bool:
        """Whether a bill holds more than energy times prices."""
        return self.tie_line_micro > 0 or self.exponent > 1

    def pool_price_micro(self, tariff: Tariff) -> Ints:
        """What a seller gets for pooled energy that a neighbour takes."""
        spread_micro = tariff.ceiling_micro - tariff.floor_micro
        return np.asarray(tariff.floor_micro + spread_micro * self.seller_share // 100)


@dataclass(frozen=True)
class Bills:
    """What the rule makes of some slots. A positive amount is owed by the member."""

    bill_nano: Money
    """[member, slot]: the whole cost, whoever bills the grid's energy."""
    charge_nano: Money
    """[member, slot]: the part of the bill that moves the member's balance."""
    grid_only_nano: Money
    """[member, slot]: the cost of the same readings with no market."""
    shared_in_uwh: Ints
    """[member, slot]: energy from neighbours, in millionths of a Wh because it is a fraction."""
    shared_out_uwh: Ints
    delivered_wh: Ints
    """[trade]"""
    shared_wh: Ints
    """[slot]: delivered trades and the pool's match."""
    pool_buy_micro: Ints
    """[slot]: the mean price of pooled import, fee included; with none, that of the first Wh."""
    pool_sell_micro: Ints
    grid_nano: Money
    """[slot]: what the grid's account takes."""
    community_nano: Money
    """[slot]: what the community's account takes."""


def settle(rule: Rule, tariff: Tariff, readings: Readings, trades: Trades) -> Bills:
    """Apply the rule to every slot."""
    delivered_wh, import_left_wh, export_left_wh = _deliver(readings, trades)
    exact = _exact_type(rule, tariff, readings)
    buy, sell, fee = (
        prices.astype(exact)
        for prices in (tariff.import_micro, tariff.export_micro, tariff.fee_micro)
    )

    # Trades are paid as delivered.
    traded = np.zeros(import_left_wh.shape, exact)
    paid_wh, price = delivered_wh.astype(exact), trades.price_micro.astype(exact)
    np.add.at(traded, (trades.buyer, trades.slot), paid_wh * (price + fee[trades.slot]))
    np.add.at(traded, (trades.seller, trades.slot), -paid_wh * price)

    # What is left is pooled.
    imports, exports = import_left_wh.astype(exact), export_left_wh.astype(exact)
    demand, supply = imports.sum(axis=0), exports.sum(axis=0)
    matched = np.where(tariff.is_open, np.minimum(demand, supply), 0)
    pool_price = rule.pool_price_micro(tariff).astype(exact)
    tie_line = rule.tie_line_micro * (demand - supply) ** 2 // 1000
    buyers_pot = matched * (pool_price + fee) + np.where(demand > supply, tie_line, 0)
    sellers_pot = matched * pool_price - np.where(supply > demand, tie_line, 0)
    grid_cost, grid_income = (demand - matched) * buy, (supply - matched) * sell

    # The pots are split.
    weights = imports**rule.exponent

    def split(cost: Money, income: Money) -> Money:
        return np.asarray(traded + _shares(cost, weights) + _shares(-income, exports))

    bill_nano = split(buyers_pot + grid_cost, sellers_pot + grid_income)
    if rule.grid_billed_by == "community":
        charge_nano, grid_nano = bill_nano, grid_cost - grid_income
    else:
        charge_nano, grid_nano = split(buyers_pot, sellers_pot), np.zeros_like(grid_cost)

    bought_wh, sold_wh = readings.import_wh - import_left_wh, readings.export_wh - export_left_wh
    first_buy = np.where(tariff.is_open & (supply > 0), pool_price + fee, buy)
    first_sell = np.where(tariff.is_open & (demand > 0), pool_price, sell)
    return Bills(
        bill_nano=bill_nano,
        charge_nano=charge_nano,
        grid_only_nano=readings.import_wh * buy - readings.export_wh * sell,
        shared_in_uwh=bought_wh * MICRO + _shares(matched * MICRO, imports).astype(np.int64),
        shared_out_uwh=sold_wh * MICRO + _shares(matched * MICRO, exports).astype(np.int64),
        delivered_wh=delivered_wh,
        shared_wh=bought_wh.sum(axis=0) + matched.astype(np.int64),
        pool_buy_micro=_mean_price(buyers_pot + grid_cost, demand, first_buy),
        pool_sell_micro=_mean_price(sellers_pot + grid_income, supply, first_sell),
        grid_nano=grid_nano,
        community_nano=charge_nano.sum(axis=0) - grid_nano,
    )


def _deliver(readings: Readings, trades: Trades) -> tuple[Ints, Ints, Ints]:
    """Each trade's delivered Wh, in the order posted, and the import and export left over."""
    if not len(trades):
        return np.zeros(0, np.int64), readings.import_wh, readings.export_wh
    imports, exports = readings.import_wh.tolist(), readings.export_wh.tolist()
    delivered = []
    for slot, seller, buyer, agreed_wh, _ in trades.table().tolist():
        wh = min(agreed_wh, exports[seller][slot], imports[buyer][slot])
        exports[seller][slot] -= wh
        imports[buyer][slot] -= wh
        delivered.append(wh)
    return np.array(delivered, np.int64), np.array(imports, np.int64), np.array(exports, np.int64)


def _shares(pot: Money, weights: Money) -> Money:
    """Split each slot's pot by weight. An empty side has only zero weights, and gets nothing."""
    return np.asarray(pot * weights // np.maximum(weights.sum(axis=0), 1))


def _mean_price(pot: Money, energy_wh: Money, if_empty: Money) -> Ints:
    mean = np.where(energy_wh > 0, pot // np.maximum(energy_wh, 1), if_empty)
    # A tie-line charge spread over a few Wh has no bound. This is a signal, never money.
    return np.asarray(np.clip(mean, -(2**48), 2**48), np.int64)


def _exact_type(rule: Rule, tariff: Tariff, readings: Readings) -> np.dtype[Any]:
    """int64 if the largest product of a pot and a weight fits it, else Python's integers."""
    energies = (readings.import_wh, readings.export_wh)
    prices = (tariff.import_micro, tariff.export_micro, tariff.fee_micro)
    member_wh = max(int(wh.max(initial=1)) for wh in energies)
    side_wh = max(int(wh.sum(axis=0).max(initial=1)) for wh in energies)
    price_micro = MICRO + sum(int(np.abs(price).max(initial=0)) for price in prices)
    pot = 100 * price_micro * side_wh + rule.tie_line_micro * side_wh**2
    return np.dtype(np.int64 if pot * member_wh**rule.exponent < 2**62 else object)
