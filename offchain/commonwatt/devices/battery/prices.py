"""What a battery's next Wh costs or earns in each slot, to its owner or to the community."""

from dataclasses import dataclass

import numpy as np

from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.units import Bools, Floats

# Under a tie-line charge the price moves with every Wh, so the power is cut into this many steps.
_TIE_LINE_STEPS = 32
# Breaking an agreed bound on the grid power is taken to cost this many times the dearest import.
_BOUND_PENALTY = 10


@dataclass(frozen=True)
class TradePosition:
    """The trades that a household has made, or expects, in each slot. Prices are before the fee."""

    bought_wh: Floats
    buy_micro: Floats
    sold_wh: Floats
    sell_micro: Floats

    def at(self, slots: slice) -> "TradePosition":
        return TradePosition(*(column[slots] for column in vars(self).values()))

    def then(self, later: "TradePosition") -> "TradePosition":
        """This position for the first slots, and `later` for the slots beyond."""
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return TradePosition(*(np.append(first, rest[len(first) :]) for first, rest in pairs))


@dataclass(frozen=True)
class BatteryOutlook:
    """What is expected of some slots if this battery rests. Positive Wh are drawn."""

    tariff: Tariff
    own_wh: Floats
    """At the battery's own meter."""
    tie_line_wh: Floats
    """The community's net import."""
    matched_wh: Floats
    """What the community shares: the lesser of its import and its export."""
    available: Bools
    dearest_micro: int
    """The largest import price of the period, of which these slots may be only one."""
    position: TradePosition | None = None


@dataclass(frozen=True)
class BatteryGoal:
    """Whose cost a battery lowers, and what it must heed."""

    shared: bool
    """It lowers the community's cost. Otherwise it lowers the bill of its own meter."""
    rule: Rule
    fleet_share: float = 1.0
    """Its part of the tie-line. Batteries that each answered all of it would overshoot."""
    grid_min_wh: float = -np.inf
    grid_max_wh: float = np.inf
    fullest: Floats | float = 1.0
    """The share of its capacity that leaves the feeder the room it needs, as each slot starts and
    after the last."""


@dataclass(frozen=True)
class PriceSteps:
    """Each slot's loads, from full feed to full draw, cut into steps of one price each."""

    edge_wh: Floats
    """[slot, step + 1], rising. Zero is always an edge."""
    price_micro: Floats
    """[slot, step]: what a Wh of that step costs if drawn, or earns if fed."""


def price_steps(goal: BatteryGoal, outlook: BatteryOutlook, power_wh: int) -> PriceSteps:
    edge_wh = _edges(goal, outlook, power_wh)
    load_wh = (edge_wh[1:] + edge_wh[:-1]) / 2
    tie_line_wh = outlook.tie_line_wh + load_wh / goal.fleet_share
    price = (_community_price if goal.shared else _owner_price)(goal, outlook, load_wh, tie_line_wh)
    if np.isfinite(goal.grid_min_wh) or np.isfinite(goal.grid_max_wh):
        penalty = _BOUND_PENALTY * outlook.dearest_micro
        price += penalty * np.sign(
            tie_line_wh - tie_line_wh.clip(goal.grid_min_wh, goal.grid_max_wh)
        )
    return PriceSteps(np.ascontiguousarray(edge_wh.T), np.ascontiguousarray(price.T))


def _edges(goal: BatteryGoal, outlook: BatteryOutlook, power_wh: int) -> Floats:
    """[edge, slot]: the loads at which the price changes."""
    steps = _TIE_LINE_STEPS if goal.rule.tie_line_micro else 2
    even = (2 * np.arange(steps + 1) / steps - 1) * power_wh
    levels = [level for level in (0, goal.grid_min_wh, goal.grid_max_wh) if np.isfinite(level)]
    kinks = [(level - outlook.tie_line_wh) * goal.fleet_share for level in levels]
    if not goal.shared:
        kinks.append(-outlook.own_wh)
        if position := outlook.position:
            kinks += [position.bought_wh - outlook.own_wh, -position.sold_wh - outlook.own_wh]
    edges = np.empty((len(even) + len(kinks), len(outlook.own_wh)))
    edges[: len(even)] = even[:, None]
    edges[len(even) :] = np.rint(kinks).clip(-power_wh, power_wh)
    edges.sort(axis=0)
    return np.asarray(edges * outlook.available)


def _community_price(
    goal: BatteryGoal, outlook: BatteryOutlook, load_wh: Floats, tie_line_wh: Floats
) -> Floats:
    """The grid's price at the margin, and the fee where a Wh more is shared."""
    tariff = outlook.tariff
    short = tie_line_wh > 0
    drawn = np.where(short, tariff.import_micro, tariff.export_micro + tariff.fee_micro)
    fed = np.where(short, tariff.ceiling_micro, tariff.export_micro)
    price = np.where(
        load_wh > 0,
        np.where(tariff.is_open, drawn, tariff.import_micro),
        np.where(tariff.is_open, fed, tariff.export_micro),
    )
    return np.asarray(price + 2 * goal.rule.tie_line_micro / 1000 * tie_line_wh)


def _owner_price(
    goal: BatteryGoal, outlook: BatteryOutlook, load_wh: Floats, tie_line_wh: Floats
) -> Floats:
    """The price of the owner's import or export: a trade's, the pool's or the grid's."""
    tariff, meter_wh = outlook.tariff, outlook.own_wh + load_wh
    pooled = _pooled_micro(tariff, goal.rule)
    buy, sell = pooled + tariff.fee_micro, pooled
    near_buy, near_sell = buy, sell
    if position := outlook.position:
        near_buy = np.where(
            meter_wh < position.bought_wh, position.buy_micro + tariff.fee_micro, buy
        )
        near_sell = np.where(-meter_wh < position.sold_wh, position.sell_micro, sell)

    # The larger side of the pool pays a blend with the grid's price. The battery counts on that
    # blend for what it takes off that side, but not for what it adds: neighbours would pay for it.
    size_wh = np.abs(tie_line_wh)
    grid_part = size_wh / np.maximum(outlook.matched_wh + size_wh, 1)
    blend = np.where(tariff.is_open & (load_wh * tie_line_wh < 0), grid_part, 1)
    charge = goal.rule.tie_line_micro / 1000 * size_wh * grid_part
    far_buy = buy + (tariff.import_micro - buy) * blend + charge
    far_sell = sell + (tariff.export_micro - sell) * blend - charge

    short = tie_line_wh > 0
    return np.where(
        meter_wh > 0,
        np.where(short, far_buy, np.where(tariff.is_open, near_buy, tariff.import_micro)),
        np.where(short, np.where(tariff.is_open, near_sell, tariff.export_micro), far_sell),
    )


def _pooled_micro(tariff: Tariff, rule: Rule) -> Floats:
    """The rule's pool price before it is rounded."""
    width = tariff.ceiling_micro - tariff.floor_micro
    by_share = tariff.floor_micro + width * rule.seller_share / 100
    return np.where(tariff.is_fixed, tariff.shared_micro, by_share)


def expected_position(tariff: Tariff, rule: Rule) -> TradePosition:
    """Before clearing, expect trades halfway between the pool's price and the band's better end."""
    pooled = _pooled_micro(tariff, rule)
    any_wh = np.full(len(pooled), np.inf)
    return TradePosition(
        any_wh, (pooled + tariff.floor_micro) / 2, any_wh, (pooled + tariff.ceiling_micro) / 2
    )


def cleared_position(trades: Trades, member: int, slots: int) -> TradePosition:
    """A member's trades in a period: each slot's energy, at its mean price."""
    columns = []
    for own in (trades.buyer == member, trades.seller == member):
        slot, wh = trades.slot[own], trades.wh[own].astype(np.float64)
        total_wh = np.bincount(slot, wh, slots).astype(np.float64)
        paid_nano = np.bincount(slot, wh * trades.price_micro[own], slots)
        columns += [total_wh, paid_nano / np.maximum(total_wh, 1)]
    return TradePosition(*columns)
