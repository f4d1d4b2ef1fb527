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

KeyName = Literal["dynamic", "static", "operator"]

WHOLE_BP = 10_000
"""A hundred percent, in basis points: the unit of static shares."""


@dataclass(frozen=True)
class Rule:
    seller_share: int = 50
    """The percentage of the tariff spread that pooled energy earns its sellers."""
    tie_line_micro: int = 0
    """Millionths of the currency per kWh² of the community's net exchange in a slot."""
    exponent: int = 1
    grid_billed_by: Literal["community", "retailer"] = "community"
    key: KeyName = "dynamic"
    """Who gets pooled energy: all by their import, each by its share, or as the grid allocated."""

    @property
    def has_use_charges(self) -> bool:
        """Whether a bill holds more than energy times prices."""
        return self.tie_line_micro > 0 or self.exponent > 1

    def billable(self, readings: Readings) -> Readings:
        """Under the operator's key, a reading is missing until its allocation has come."""
        if self.key != "operator":
            return readings
        allocated = readings.allocated
        return readings.only(np.zeros_like(readings.present) if allocated is None else allocated)

    def pool_price_micro(self, tariff: Tariff) -> Ints:
        """What a seller gets for pooled energy that a neighbour takes."""
        spread_micro = tariff.ceiling_micro - tariff.floor_micro
        by_share = tariff.floor_micro + spread_micro * self.seller_share // 100
        return np.where(tariff.is_fixed, tariff.shared_micro, by_share)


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
    """[slot]: delivered trades, and the pooled energy that buyers got."""
    pool_buy_micro: Ints
    """[slot]: the mean price of pooled import, fee included; with none, that of the first Wh."""
    pool_sell_micro: Ints
    grid_nano: Money
    """[slot]: what the grid's account takes."""
    community_nano: Money
    """[slot]: what the community's account takes."""

    @property
    def given_wh(self) -> Ints:
        """[slot]: what sellers shared. Only an allocation can make it differ from `shared_wh`."""
        return np.asarray((self.shared_out_uwh.sum(axis=0) + MICRO // 2) // MICRO)


@dataclass(frozen=True)
class _Side:
    """What one side of the pool pays. Sellers pay a negative amount."""

    bill_nano: Money
    """[member, slot]"""
    without_grid_nano: Money
    """[member, slot]: the bill if retailers bill the grid's energy."""
    shared_uwh: Ints
    """[member, slot]"""
    shared_wh: Money
    """[slot]"""
    pot_nano: Money
    """[slot]: the bills before rounding."""
    grid_nano: Money
    """[slot]: the part of the pot that is for the grid's energy."""


def settle(
    rule: Rule, tariff: Tariff, readings: Readings, trades: Trades, share_bp: Ints | None = None
) -> Bills:
    """Apply the rule to every slot.

    The static key needs `share_bp`, each member's share as [member, slot] or [member, 1].
    """
    delivered_wh, import_left_wh, export_left_wh = _deliver(readings, trades)
    exact = _exact_type(rule, tariff, readings)
    buy, sell, fee, pool_price = (
        prices.astype(exact)
        for prices in (
            tariff.import_micro,
            tariff.export_micro,
            tariff.fee_micro,
            rule.pool_price_micro(tariff),
        )
    )

    # Trades are paid as delivered.
    traded = np.zeros(import_left_wh.shape, exact)
    paid_wh, price = delivered_wh.astype(exact), trades.price_micro.astype(exact)
    np.add.at(traded, (trades.buyer, trades.slot), paid_wh * (price + fee[trades.slot]))
    np.add.at(traded, (trades.seller, trades.slot), -paid_wh * price)

    # What is left is pooled, and the key divides it.
    imports, exports = import_left_wh.astype(exact), export_left_wh.astype(exact)
    demand, supply = imports.sum(axis=0), exports.sum(axis=0)
    match rule.key:
        case "dynamic":
            matched = np.where(tariff.is_open, np.minimum(demand, supply), 0)
            tie_line = rule.tie_line_micro * (demand - supply) ** 2 // 1000
            on_buyers = np.where(demand > supply, tie_line, 0)
            buyers = _pro_rata(imports, matched, pool_price + fee, buy, on_buyers, rule.exponent)
            sellers = _pro_rata(exports, matched, -pool_price, -sell, tie_line - on_buyers)
        case "static":
            if share_bp is None:
                raise ValueError("the static key needs the members' shares")
            allotted = np.minimum(imports, supply * share_bp // WHOLE_BP) * tariff.is_open
            buyers = _as_allotted(imports, allotted, pool_price + fee, buy)
            sellers = _pro_rata(exports, buyers.shared_wh, -pool_price, -sell)
        case "operator":
            if readings.allocated is None and readings.present.any():
                raise ValueError("the operator's key needs readings with an allocation")
            taken, given = (wh.astype(exact) for wh in readings.allocation_wh)
            buyers = _as_allotted(imports, taken, pool_price + fee, buy)
            sellers = _as_allotted(exports, given, -pool_price, -sell)

    bill_nano = traded + buyers.bill_nano + sellers.bill_nano
    if rule.grid_billed_by == "community":
        charge_nano, grid_nano = bill_nano, buyers.grid_nano + sellers.grid_nano
    else:
        charge_nano = traded + buyers.without_grid_nano + sellers.without_grid_nano
        grid_nano = np.zeros_like(buyers.grid_nano)

    bought_wh, sold_wh = readings.import_wh - import_left_wh, readings.export_wh - export_left_wh
    first_buy = np.where(tariff.is_open & (supply > 0), pool_price + fee, buy)
    first_sell = np.where(tariff.is_open & (demand > 0), pool_price, sell)
    return Bills(
        bill_nano=bill_nano,
        charge_nano=charge_nano,
        grid_only_nano=readings.import_wh * buy - readings.export_wh * sell,
        shared_in_uwh=bought_wh * MICRO + buyers.shared_uwh,
        shared_out_uwh=sold_wh * MICRO + sellers.shared_uwh,
        delivered_wh=delivered_wh,
        shared_wh=bought_wh.sum(axis=0) + buyers.shared_wh.astype(np.int64),
        pool_buy_micro=_mean_price(buyers.pot_nano, demand, first_buy),
        pool_sell_micro=_mean_price(-sellers.pot_nano, supply, first_sell),
        grid_nano=grid_nano,
        community_nano=charge_nano.sum(axis=0) - grid_nano,
    )


def _pro_rata(
    energy_wh: Money,
    shared_wh: Money,
    shared_micro: Money,
    grid_micro: Money,
    tie_line_nano: Money | int = 0,
    exponent: int = 1,
) -> _Side:
    """A side whose members fill one pot, and split it by their energy."""
    local_nano = shared_wh * shared_micro + tie_line_nano
    grid_nano = (energy_wh.sum(axis=0) - shared_wh) * grid_micro
    weights = energy_wh**exponent
    return _Side(
        bill_nano=_shares(local_nano + grid_nano, weights),
        without_grid_nano=_shares(local_nano, weights),
        shared_uwh=_shares(shared_wh * MICRO, energy_wh).astype(np.int64),
        shared_wh=shared_wh,
        pot_nano=local_nano + grid_nano,
        grid_nano=grid_nano,
    )


def _as_allotted(
    energy_wh: Money, allotted_wh: Money, shared_micro: Money, grid_micro: Money
) -> _Side:
    """A side on which each member pays for its own whole Wh, so that nothing is rounded."""
    local_nano, grid_nano = allotted_wh * shared_micro, (energy_wh - allotted_wh) * grid_micro
    return _Side(
        bill_nano=local_nano + grid_nano,
        without_grid_nano=local_nano,
        shared_uwh=(allotted_wh * MICRO).astype(np.int64),
        shared_wh=allotted_wh.sum(axis=0),
        pot_nano=(local_nano + grid_nano).sum(axis=0),
        grid_nano=grid_nano.sum(axis=0),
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
    fixed_micro = tariff.shared_micro[tariff.is_fixed]
    prices = (tariff.import_micro, tariff.export_micro, tariff.fee_micro, fixed_micro)
    member_wh = max(int(wh.max(initial=1)) for wh in energies)
    side_wh = max(int(wh.sum(axis=0).max(initial=1)) for wh in energies)
    price_micro = MICRO + sum(int(np.abs(price).max(initial=0)) for price in prices)
    pot = 100 * price_micro * side_wh + rule.tie_line_micro * side_wh**2
    return np.dtype(np.int64 if pot * member_wh**rule.exponent < 2**62 else object)
