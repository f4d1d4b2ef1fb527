"""One battery through one period: its plan, its owner's limits, and each slot's correction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from commonwatt.devices.battery.model import Battery
from commonwatt.devices.battery.prices import (
    Objective,
    Outlook,
    Position,
    cleared_position,
    expected_position,
)
from commonwatt.devices.battery.value import steer, value_storage
from commonwatt.household.bidding import Bidder, make_order
from commonwatt.household.pool_prices import PoolPrices
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.units import Bools, Floats, Ints


def take_turns(sizes: Sequence[tuple[bool, int, float]]) -> list[tuple[int, float]]:
    """From each battery's (shared, power in Wh, slots to fill): its place and its fleet share.

    Private batteries decide before shared ones, and the quickest to fill first. Each takes its
    part, by power, of the tie-line that those before it have left. So the last, a shared one with
    the most hours of storage, makes up for any that are full or empty.
    """
    places = sorted(range(len(sizes)), key=lambda place: (sizes[place][0], sizes[place][2]))
    powers_wh = [max(sizes[place][1], 1) for place in places]
    return [(place, powers_wh[at] / sum(powers_wh[at:])) for at, place in enumerate(places)]


@dataclass(frozen=True)
class Flows:
    """What the meters are expected to record in some slots."""

    tariff: Tariff
    available: Bools
    """[member, slot]"""
    net_wh: Floats
    """[member, slot]"""
    import_wh: Floats
    """[slot], of all members."""
    export_wh: Floats

    @classmethod
    def of(cls, tariff: Tariff, available: Bools, net_wh: Floats | Ints) -> Self:
        net = np.asarray(net_wh * available, np.float64)
        import_wh = np.maximum(net, 0).sum(axis=0)
        return cls(tariff, available, net, import_wh, import_wh - net.sum(axis=0))

    def with_load(self, member: int, load_wh: Ints) -> Self:
        net_wh = self.net_wh.copy()
        net_wh[member] += load_wh
        added_wh = np.maximum(net_wh[member], 0) - np.maximum(self.net_wh[member], 0)
        return replace(
            self,
            net_wh=net_wh,
            import_wh=self.import_wh + added_wh,
            export_wh=self.export_wh + added_wh - load_wh,
        )

    def outlook(self, member: int, position: Position | None) -> Outlook:
        return Outlook(
            self.tariff,
            self.net_wh[member],
            self.import_wh - self.export_wh,
            np.minimum(self.import_wh, self.export_wh),
            self.available[member],
            position,
        )


@dataclass(frozen=True)
class Post:
    """A battery, the row of its meter in any `Flows`, and its objective."""

    battery: Battery
    member: int
    objective: Objective


class Controller:
    """Made at the gate, from flows that hold the period and about a day more.

    `trading` says whether a market makes trades, and `final` that nothing follows the flows.
    """

    def __init__(
        self, post: Post, flows: Flows, stored_wh: float, *, trading: bool, final: bool = False
    ) -> None:
        self._post, self._stored_wh, self._final = post, stored_wh, final
        wanted = trading and not post.objective.shared
        hoped = expected_position(flows.tariff, post.objective.rule) if wanted else None
        self._outlook = flows.outlook(post.member, hoped)
        self._held: Position | None = None
        self._worth = value_storage(post.battery, post.objective, self._outlook, final=final)
        self.load_wh = steer(post.battery, post.objective, self._worth, stored_wh, self._outlook)
        """The plan, over all of the flows' slots."""

    def limits(
        self, bidder: Bidder, pool: PoolPrices, night: Bools, own_limit_micro: Ints | None = None
    ) -> Ints:
        """The owner's usual limits for the period, tightened where the battery would lose."""
        battery, period = self._post.battery, slice(len(night))
        tariff, load_wh = self._outlook.tariff.at(period), self.load_wh[period]
        net_wh = self._outlook.own_wh[period].astype(np.int64) + load_wh
        wh, usual = make_order(bidder, net_wh, tariff, pool, night, own_limit_micro=own_limit_micro)
        worth_micro = self._worth.of_last_wh(battery.charge_wh(self._stored_wh, load_wh))
        bid = np.floor(worth_micro * battery.efficiency) - tariff.fee_micro
        ask = np.ceil(worth_micro / battery.efficiency)
        limit = np.where((wh > 0) & (load_wh > 0), np.minimum(usual, bid), usual)
        limit = np.where((wh < 0) & (load_wh < 0), np.maximum(usual, ask), limit)
        refusal = np.where(net_wh > 0, tariff.floor_micro - 1, tariff.ceiling_micro + 1)
        return np.where(wh == 0, refusal, limit).astype(np.int64)

    def hold(self, trades: Trades, member: int, slots: int) -> None:
        """Value the charge again, with the trades that `member` has won in place of its hopes."""
        if hoped := self._outlook.position:
            self._held = cleared_position(trades, member, slots)
            outlook = replace(self._outlook, position=self._held.then(hoped))
            self._worth = value_storage(
                self._post.battery, self._post.objective, outlook, final=self._final
            )

    def correct(self, slot: int, now: Flows, stored_wh: float) -> Ints:
        """The load from this slot of the period on, for as many slots as `now` holds."""
        post, span = self._post, slice(slot, slot + len(now.import_wh))
        outlook = now.outlook(post.member, self._held and self._held.at(span))
        return steer(post.battery, post.objective, self._worth.from_slot(slot), stored_wh, outlook)
