"""The vectors that test both the Python rule and the contracts."""

from dataclasses import dataclass, replace

import numpy as np

from commonwatt.model.readings import Readings
from commonwatt.model.rule import WHOLE_BP, Rule
from commonwatt.model.tariff import NOT_FIXED, Tariff
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH

RULES = {
    "default": Rule(),
    "sellers-take-37": Rule(seller_share=37),
    "tie-line-squared": Rule(seller_share=100, tie_line_micro=20_000, exponent=2),
    "extreme": Rule(seller_share=0, tie_line_micro=MAX_PRICE_MICRO, exponent=3),
    "retailer": Rule(seller_share=61, tie_line_micro=777, grid_billed_by="retailer"),
}
POOL_RULES = {
    "dynamic": Rule(seller_share=37),
    "dynamic-retailer": Rule(grid_billed_by="retailer"),
    "static": Rule(seller_share=61, key="static"),
    "static-retailer": Rule(key="static", grid_billed_by="retailer"),
    "operator": Rule(seller_share=37, key="operator", grid_billed_by="retailer"),
}


@dataclass(frozen=True)
class Case:
    rule: Rule
    tariff: Tariff
    readings: Readings
    orders: Orders
    trades: Trades
    share_bp: np.ndarray | None = None


def example(rule):
    """Ana exports 1000 Wh, Ben imports 700 and Cal 500. Ana sold Ben 400 Wh at 0.09."""
    return Case(
        rule,
        Tariff.flat(1, 162_000, 50_000, 10_000),
        Readings(
            np.array([[0], [700], [500]]), np.array([[1000], [0], [0]]), np.ones((3, 1), bool)
        ),
        Orders(np.array([[-400], [400], [0]]), np.array([[90_000], [90_000], [0]])),
        Trades.of([(0, 0, 1, 400, 90_000)]),
    )


EXAMPLES = [
    (example(Rule()), [-96_600_000, 77_125_000, 61_875_000]),
    (example(Rule(tie_line_micro=20_000, exponent=2)), [-96_600_000, 66_417_647, 73_382_352]),
]


def random_case(seed, rule, members, slots):
    """Negative prices, closed slots, missing readings, both directions at once, and every fourth
    seed at the limits of the ledger's fields."""
    rng = np.random.default_rng(seed)
    most_wh, most_price = (MAX_WH, MAX_PRICE_MICRO) if seed % 4 == 3 else (3000, 400_000)
    shape = (members, slots)

    def energies():
        wh = np.where(rng.random(shape) < 0.15, most_wh, rng.integers(0, most_wh + 1, shape))
        return wh * (rng.random(shape) < 0.6)

    low, high = np.sort(rng.integers(-most_price, most_price + 1, (2, slots)), axis=0)
    fee = rng.integers(0, most_price // 4, slots) * (rng.random(slots) < 0.7)
    inverted = rng.random(slots) < 0.1
    tariff = Tariff(np.where(inverted, low, high), np.where(inverted, high, low), fee)
    readings = Readings(energies(), energies(), np.ones(shape, bool)).only(rng.random(shape) < 0.85)

    sides = rng.choice([-1, 1], shape)
    left_wh = rng.integers(1, most_wh + 1, shape)
    limits = np.where(sides > 0, MAX_PRICE_MICRO, -MAX_PRICE_MICRO)
    orders = Orders(sides * left_wh, limits)
    trades = []
    for slot in np.flatnonzero(tariff.is_open):
        for seller, buyer in rng.integers(0, members, (2 * members, 2)):
            room_wh = min(left_wh[seller, slot], left_wh[buyer, slot])
            if sides[seller, slot] < 0 < sides[buyer, slot] and room_wh:
                wh = rng.integers(1, room_wh + 1)
                left_wh[[seller, buyer], slot] -= wh
                price = rng.integers(tariff.floor_micro[slot], tariff.ceiling_micro[slot] + 1)
                trades.append((slot, seller, buyer, wh, price))
    return Case(rule, tariff, readings, orders, Trades.of(trades))


def pool_case(seed, rule, members, slots):
    """A random case with no trades, but with premiums, fixed prices in and out of the band, shares
    that are the same in every slot, and an allocation whose two sides need not agree."""
    case = random_case(seed, rule, members, slots)
    rng = np.random.default_rng([seed, 1])
    tariff, readings = case.tariff, case.readings
    most_price = MAX_PRICE_MICRO if seed % 4 == 3 else 400_000
    fixed = rng.integers(-most_price, most_price + 1, slots)
    tariff = replace(
        tariff,
        fee_micro=tariff.fee_micro * rng.choice([-1, 1], slots),
        shared_micro=np.where(rng.random(slots) < 0.5, fixed, NOT_FIXED),
    )
    cuts = np.sort(rng.integers(0, WHOLE_BP + 1, members))
    if seed % 2:
        cuts[-1] = WHOLE_BP
    share_bp = np.repeat(np.diff(cuts, prepend=0)[:, None], slots, axis=1)

    def part_of(wh):
        return np.where(rng.random(wh.shape) < 0.3, wh, rng.integers(0, wh + 1))

    if rule.key == "operator":
        taken, given = part_of(readings.import_wh), part_of(readings.export_wh)
        readings = replace(
            readings, shared_in_wh=taken, shared_out_wh=given, allocated=readings.present
        )
    return Case(rule, tariff, readings, Orders.none(members, slots), Trades.of(), share_bp)


def grid_take_if_all_is_shared(case):
    """For each slot. In an open one the grid sees only the community's net exchange."""
    takes = []
    for slot, is_open in enumerate(case.tariff.is_open):
        imported = int(case.readings.import_wh[:, slot].sum())
        exported = int(case.readings.export_wh[:, slot].sum())
        shared = min(imported, exported) if is_open else 0
        buy, sell = int(case.tariff.import_micro[slot]), int(case.tariff.export_micro[slot])
        takes.append((imported - shared) * buy - (exported - shared) * sell)
    return takes


def grid_only_nano(case):
    """[member, slot]"""
    tariff, readings = case.tariff, case.readings
    cost = readings.import_wh.astype(object) * tariff.import_micro
    return cost - readings.export_wh.astype(object) * tariff.export_micro
