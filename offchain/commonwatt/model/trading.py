"""Orders, and the trades that a market makes of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from commonwatt.model.tariff import Tariff
from commonwatt.model.units import Bools, Floats, Ints


@dataclass(frozen=True)
class Orders:
    """Arrays of [member, slot]. The sign of `wh` is the side: positive buys, negative sells."""

    wh: Ints
    limit_micro: Ints
    """The most a buyer pays, before the fee, or the least a seller takes."""

    @classmethod
    def none(cls, members: int, slots: int) -> "Orders":
        return cls(np.zeros((members, slots), np.int64), np.zeros((members, slots), np.int64))


class Trade(NamedTuple):
    slot: int
    seller: int
    buyer: int
    wh: int
    price_micro: int


@dataclass(frozen=True)
class Trades:
    """Columns of trades in the order posted, which is by slot."""

    slot: Ints
    seller: Ints
    buyer: Ints
    wh: Ints
    price_micro: Ints

    @classmethod
    def of(cls, rows: Iterable[Sequence[int]] = ()) -> "Trades":
        return cls(*np.array(list(rows), np.int64).reshape(-1, 5).T)

    @classmethod
    def join(cls, parts: Iterable["Trades"]) -> "Trades":
        return cls(*np.concatenate([cls.of().table(), *(part.table() for part in parts)]).T)

    def __len__(self) -> int:
        return len(self.slot)

    def __iter__(self) -> Iterator[Trade]:
        return map(Trade._make, self.table().tolist())

    def table(self) -> Ints:
        """One row for each trade."""
        return np.column_stack((self.slot, self.seller, self.buyer, self.wh, self.price_micro))

    def where(self, kept: Bools) -> "Trades":
        return Trades(*self.table()[kept].T)

    def net_by_member(self, members: int, slots: int) -> tuple[Ints, Floats]:
        """[member, slot]: the Wh bought less those sold, and their mean price."""
        net_wh, paid_nano = np.zeros((members, slots), np.int64), np.zeros((members, slots))
        for side, wh in ((self.buyer, self.wh), (self.seller, -self.wh)):
            np.add.at(net_wh, (side, self.slot), wh)
            np.add.at(paid_nano, (side, self.slot), wh * self.price_micro.astype(np.float64))
        return net_wh, paid_nano / np.where(net_wh == 0, 1, net_wh)

    def shifted(self, slots: int) -> "Trades":
        return replace(self, slot=self.slot + slots)


def invalid_trades(trades: Trades, orders: Orders, tariff: Tariff) -> list[tuple[Trade, str]]:
    """The trades that the order book must refuse, each with a reason."""
    slot, price = trades.slot, trades.price_micro
    sold, bought = np.zeros_like(orders.wh), np.zeros_like(orders.wh)
    np.add.at(sold, (trades.seller, slot), trades.wh)
    np.add.at(bought, (trades.buyer, slot), trades.wh)
    seller, buyer = (trades.seller, slot), (trades.buyer, slot)
    faults = {
        "is out of slot order": np.diff(slot, prepend=0) < 0,
        "has no energy": trades.wh <= 0,
        "has one member on both sides": trades.seller == trades.buyer,
        "is priced outside the tariff band": (price < tariff.floor_micro[slot])
        | (price > tariff.ceiling_micro[slot]),
        "exceeds the seller's order": sold[seller] > -orders.wh[seller],
        "exceeds the buyer's order": bought[buyer] > orders.wh[buyer],
        "is below the seller's limit": price < orders.limit_micro[seller],
        "is above the buyer's limit": price > orders.limit_micro[buyer],
    }
    return [
        (trade, reason)
        for reason, faulty in faults.items()
        if faulty.any()
        for trade in trades.where(faulty)
    ]
