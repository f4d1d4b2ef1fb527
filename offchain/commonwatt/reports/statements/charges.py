"""A month's charges, item by item. A positive amount is owed by the member."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from commonwatt.model.results import Results
from commonwatt.model.units import MICRO, Ints, Money, round_div, total
from commonwatt.reports.statements.vat import Rates, Tax
from commonwatt.reports.wording import CENT_NANO, cents


@dataclass(frozen=True)
class Item:
    energy_wh: int
    price_micro: int | None
    """The mean, if there is any energy."""
    amount_cents: int


@dataclass(frozen=True)
class Charges:
    """The items and `usage_cents` add up to `total_cents`."""

    from_neighbours: Item
    from_grid: Item
    """Where retailers bill the grid's energy, it has no price or amount here, nor has `to_grid`."""
    fee: Item
    to_neighbours: Item
    to_grid: Item
    usage_cents: int
    """What the tie-line charge and an exponent above 1 add to the items."""
    total_nano: int
    """What moved the balance on the ledger."""
    rates: Rates = field(default_factory=Rates)
    days: tuple[int, int] = (0, 1)
    """Of the membership in the month, and of the month."""

    @property
    def total_cents(self) -> int:
        return cents(self.total_nano)

    @property
    def monthly_fee_cents(self) -> int:
        return round_div(self.rates.monthly_fee_cents * self.days[0], self.days[1])

    @property
    def net_cents(self) -> int:
        return self.total_cents + self.monthly_fee_cents

    @property
    def taxes(self) -> tuple[Tax, Tax]:
        """On what the member bought, with the fees, and on what it sold."""
        sold_cents = self.to_neighbours.amount_cents + self.to_grid.amount_cents
        return (
            Tax.on(self.net_cents - sold_cents, self.rates.vat_percent, is_on_sales=False),
            Tax.on(sold_cents, self.rates.sales_vat_percent, is_on_sales=True),
        )

    @property
    def vat_cents(self) -> int:
        return sum(tax.vat_cents for tax in self.taxes)

    def unbilled(self) -> "Charges":
        """The same month before anything was asked for."""
        nothing = Item(0, None, 0)
        return Charges(
            nothing, nothing, nothing, nothing, nothing, 0, 0, self.rates, (0, self.days[1])
        )


@dataclass(frozen=True)
class _Side:
    """One member's imports or its exports, and what they are worth before the fee."""

    metered_wh: int
    shared_uwh: int
    shared_nano: int
    grid_nano: int | None
    """None where a retailer bills it."""

    def shared_item(self, worth_nano: int, amount_cents: int) -> Item:
        energy_wh = round_div(self.shared_uwh, MICRO)
        price_micro = round_div(worth_nano * MICRO, self.shared_uwh) if energy_wh else None
        return Item(energy_wh, price_micro, amount_cents)

    def grid_item(self, amount_cents: int) -> Item:
        energy_wh = self.metered_wh - round_div(self.shared_uwh, MICRO)
        if self.grid_nano is None or not energy_wh:
            return Item(energy_wh, None, amount_cents)
        exact_uwh = self.metered_wh * MICRO - self.shared_uwh
        return Item(energy_wh, round_div(self.grid_nano * MICRO, exact_uwh), amount_cents)


def itemise(results: Results) -> list[Charges]:
    """One for each member, over all of the results' slots, with no VAT or monthly fee."""
    tariff, trades, bills, readings = (
        results.tariff,
        results.trades,
        results.bills,
        results.readings,
    )
    members = zip(
        _sides(results, trades.buyer, bills.shared_in_uwh, readings.import_wh, tariff.import_micro),
        _sides(
            results, trades.seller, bills.shared_out_uwh, readings.export_wh, tariff.export_micro
        ),
        value_nano(bills.shared_in_uwh, tariff.fee_micro),
        total(bills.charge_nano, axis=1),
        strict=True,
    )
    charges = []
    for bought, sold, fee_nano, total_nano in members:
        items_nano = [bought.shared_nano, bought.grid_nano or 0, fee_nano]
        items_nano += [-sold.shared_nano, -(sold.grid_nano or 0)]
        # Under the plain rule all that remains is a few nano a slot, from its rounding down.
        usage_nano = total_nano - sum(items_nano) if results.rule.has_use_charges else 0
        shared_in, grid_in, fee, shared_out, grid_out, usage = apportion(
            [*items_nano, usage_nano], cents(total_nano)
        )
        charges.append(
            Charges(
                from_neighbours=bought.shared_item(bought.shared_nano, shared_in),
                from_grid=bought.grid_item(grid_in),
                fee=bought.shared_item(fee_nano, fee),
                to_neighbours=sold.shared_item(sold.shared_nano, shared_out),
                to_grid=sold.grid_item(grid_out),
                usage_cents=usage,
                total_nano=total_nano,
            )
        )
    return charges


def apportion(amounts_nano: Sequence[int], total_cents: int) -> list[int]:
    """Whole cents that add up to the total. The amounts nearest to half a cent give way."""
    rounded = [cents(nano) for nano in amounts_nano]
    while short := total_cents - sum(rounded):
        step = 1 if short > 0 else -1
        wants = [
            (nano != 0, step * (nano - whole * CENT_NANO))
            for nano, whole in zip(amounts_nano, rounded, strict=True)
        ]
        rounded[wants.index(max(wants))] += step
    return rounded


def value_nano(energy_uwh: Ints, price_micro: Ints) -> Money:
    """[member]. Whole Wh and fractions are priced apart, so that each product fits 64 bits."""
    wh, fraction_uwh = np.divmod(energy_uwh, MICRO)
    nano = wh * price_micro + (fraction_uwh * price_micro + MICRO // 2) // MICRO
    return np.asarray(total(nano, axis=1), object)


def _sides(
    results: Results, party: Ints, shared_uwh: Ints, metered_wh: Ints, grid_micro: Ints
) -> list[_Side]:
    trades, pool_micro = results.trades, results.rule.pool_price_micro(results.tariff)
    # All of it at the pool's price, and then what each direct trade paid beyond that.
    shared_nano = value_nano(shared_uwh, pool_micro)
    beyond_micro = trades.price_micro - pool_micro[trades.slot]
    np.add.at(shared_nano, party, results.bills.delivered_wh.astype(object) * beyond_micro)
    grid_nano = value_nano(metered_wh * MICRO - shared_uwh, grid_micro).tolist()
    if results.rule.grid_billed_by == "retailer":
        grid_nano = [None] * len(grid_nano)
    sums = (energy.sum(axis=1).tolist() for energy in (metered_wh, shared_uwh))
    return list(map(_Side, *sums, shared_nano, grid_nano))
