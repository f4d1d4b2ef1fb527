"""One battery through one period: its plan, its owner's limits, and each slot's correction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.devices.battery.model import Battery
from commonwatt.devices.battery.prices import (
    BatteryGoal,
    TradePosition,
    cleared_position,
    expected_position,
)
from commonwatt.devices.battery.value import steer, value_storage
from commonwatt.devices.turns import MeterFlows
from commonwatt.household.bidding import Bidder, make_order
from commonwatt.household.pool_prices import PoolPrices
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.units import Bools, Ints


def take_turns(sizes: Sequence[tuple[bool, int, float]]) -> list[tuple[int, float]]:
    """From each battery's (shared, power in Wh, slots to fill): its place and its fleet share.

    Private batteries decide before shared ones, and the quickest to fill first. Each takes its
    part, by power, of the tie-line that those before it have left. So the last, a shared one with
    the most hours of storage, makes up for any that are full or empty.
    """
    places = sorted(range(len(sizes)), key=lambda place: (sizes[place][0], sizes[place][2]))
    powers_wh = [max(sizes[place][1], 1) for place in places]
    return [(place, powers_wh[at] / sum(powers_wh[at:])) for at, place in enumerate(places)]


class Controller:
    """Made at the gate, from flows that hold the period and about a day more.

    `member` is its meter's row in the flows. `trading` says whether the market makes trades,
    and `final` that nothing follows the flows.
    """

    def __init__(
        self,
        battery: Battery,
        member: int,
        goal: BatteryGoal,
        flows: MeterFlows,
        stored_wh: float,
        *,
        trading: bool,
        final: bool = False,
    ) -> None:
        self._battery, self._member, self._goal = battery, member, goal
        self._stored_wh, self._final = stored_wh, final
        trades = trading and not goal.shared
        expected = expected_position(flows.tariff, goal.rule) if trades else None
        self._outlook = flows.outlook(member, flows.tariff, expected)
        self._cleared: TradePosition | None = None
        self._value = value_storage(battery, goal, self._outlook, final=final)
        self.load_wh, self.worthwhile_wh = steer(
            battery, goal, self._value, stored_wh, self._outlook
        )
        """The plan, over all of the flows' slots. And in the slots that were last decided, the most
        that it could draw without a loss."""

    def limits(
        self, bidder: Bidder, pool: PoolPrices, night: Bools, own_limit_micro: Ints | None = None
    ) -> Ints:
        """The owner's usual limits for the period, tightened where the battery would lose."""
        battery, period = self._battery, slice(len(night))
        tariff, load_wh = self._outlook.tariff.at(period), self.load_wh[period]
        net_wh = self._outlook.own_wh[period].astype(np.int64) + load_wh
        wh, usual = make_order(bidder, net_wh, tariff, pool, night, own_limit_micro=own_limit_micro)
        value_micro = self._value.of_last_wh(battery.charge_wh(self._stored_wh, load_wh))
        bid = np.floor(value_micro * battery.efficiency) - tariff.fee_micro
        ask = np.ceil(value_micro / battery.efficiency)
        limit = np.where((wh > 0) & (load_wh > 0), np.minimum(usual, bid), usual)
        limit = np.where((wh < 0) & (load_wh < 0), np.maximum(usual, ask), limit)
        refusal = np.where(net_wh > 0, tariff.floor_micro - 1, tariff.ceiling_micro + 1)
        return np.where(wh == 0, refusal, limit).astype(np.int64)

    def revalue(self, trades: Trades, slots: int) -> None:
        """Recompute the value of stored energy from the period's cleared trades, in place of the
        expected ones. Only the first call does anything."""
        if (expected := self._outlook.position) and self._cleared is None:
            self._cleared = cleared_position(trades, self._member, slots)
            outlook = replace(self._outlook, position=self._cleared.then(expected))
            self._value = value_storage(self._battery, self._goal, outlook, final=self._final)

    def correct(self, prices: Tariff, slot: int, now: MeterFlows, stored_wh: float) -> Ints:
        """The load from this slot of the period on, for as many slots as `now` holds.

        `prices` are those of the whole period.
        """
        span = slice(slot, slot + len(now.import_wh))
        outlook = now.outlook(self._member, prices, self._cleared and self._cleared.at(span))
        value = self._value.from_slot(slot)
        load_wh, self.worthwhile_wh = steer(self._battery, self._goal, value, stored_wh, outlook)
        return np.asarray(load_wh)
