"""One slot's auction from orders to trades, written from the specification in the manual.

The audit's replay calls the code that cleared the market, so it cannot see a fault in that code.
This second implementation can. It must import nothing from the rest of the package.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import cache
from hashlib import sha256
from itertools import groupby
from typing import NamedTuple

_TOP_TICK = 65535
_WORD = 2**64


class Auction(NamedTuple):
    """The settings of `[auction]`."""

    lots: int
    rounds: int
    curve: str
    sequential: bool


class Order(NamedTuple):
    member: int
    wh: int
    """Positive buys, negative sells."""
    limit_micro: int


class Sale(NamedTuple):
    seller: int
    buyer: int
    wh: int
    price_micro: int


@dataclass
class _Buyer:
    member: int
    limit: int
    wanted: int
    held: int = 0
    bid: int = 0
    raises: int = 0


@dataclass
class _Lot:
    seller: int
    limit: int
    ask: int = _TOP_TICK
    holder: _Buyer | None = None


def slot_seed(start: int, salts: Sequence[bytes]) -> int:
    """`salts` are those of the members that ordered anything in the period, in their order."""
    mixed = sha256(start.to_bytes(8, signed=True) + sha256(b"".join(salts)).digest())
    return int.from_bytes(mixed.digest()[:8])


def clear_slot(
    auction: Auction, seed: int, low_micro: int, high_micro: int, orders: Sequence[Order]
) -> list[Sale]:
    """The slot's trades, in the order in which they are posted."""
    bids = [order for order in orders if order.wh > 0 and order.limit_micro >= low_micro]
    offers = [order for order in orders if order.wh < 0 and order.limit_micro <= high_micro]
    band_micro = high_micro - low_micro
    if band_micro < 0 or not bids or not offers:
        return []

    def tick(order: Order) -> int:
        if band_micro == 0:
            return _TOP_TICK if order.wh > 0 else 0
        scaled = (min(max(order.limit_micro, low_micro), high_micro) - low_micro) * _TOP_TICK
        return scaled // band_micro if order.wh > 0 else _divide_up(scaled, band_micro)

    lot_wh = _divide_up(max(-offer.wh for offer in offers), auction.lots)
    buyers = [
        _Buyer(bid.member, tick(bid), bid.wh // lot_wh)
        for bid in sorted(bids, key=lambda bid: _draw(seed, bid.member))
        if bid.wh >= lot_wh
    ]
    book = [
        _Lot(offer.member, tick(offer))
        for offer in sorted(offers, key=lambda offer: (tick(offer), _draw(seed, offer.member)))
        for _ in range(-offer.wh // lot_wh)
    ]
    _play(auction, buyers, book)

    sold = [(lot.seller, lot.holder.member, lot.holder.bid) for lot in book if lot.holder]
    return [
        Sale(seller, buyer, lot_wh * len(list(lots)), low_micro + bid * band_micro // _TOP_TICK)
        for (seller, buyer, bid), lots in groupby(sold)
    ]


def _draw(seed: int, member: int) -> int:
    """Output `member + 1` of SplitMix64."""
    state = (seed + (member + 1) * 0x9E3779B97F4A7C15) % _WORD
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> shift)) * factor % _WORD
    return state ^ (state >> 31)


def _play(auction: Auction, buyers: list[_Buyer], book: list[_Lot]) -> None:
    levels = _levels(auction.curve, auction.rounds)
    effort = sum(number * level for number, level in enumerate(levels, 1))
    concessions = max(1, auction.rounds // 4)
    for level in levels:
        at_rest = True
        for lot in book:
            if lot.holder is None and lot.ask > lot.limit:
                lot.ask = max(lot.limit, lot.ask - _divide_up(_TOP_TICK - lot.limit, concessions))
                at_rest = False
        if auction.sequential:
            _allocate(buyers, book)
        for buyer in buyers:
            if buyer.held < buyer.wanted and buyer.bid < buyer.limit:
                buyer.raises += 1
                pace = _divide_up(8 * buyer.limit * 2**14, effort)
                step = max(1, buyer.raises * level * pace // 2**14)
                buyer.bid = min(buyer.limit, buyer.bid + step)
                at_rest = False
                if auction.sequential:
                    _allocate(buyers, book)
        _allocate(buyers, book)
        if at_rest:
            return


def _allocate(buyers: list[_Buyer], book: list[_Lot]) -> None:
    for buyer in buyers:
        buyer.held = 0
    # The sort is stable, so of equal bidders the one with the lower draw comes first.
    waiting = iter(sorted(buyers, key=lambda buyer: -buyer.bid))
    best = next(waiting, None)
    for lot in book:
        lot.holder = None
        if best is not None and best.bid >= lot.ask:
            lot.holder = best
            best.held += 1
            if best.held == best.wanted:
                best = next(waiting, None)


@cache
def _levels(curve: str, rounds: int) -> tuple[int, ...]:
    with localcontext(Context(prec=40)):
        played = (Decimal(number) / rounds for number in range(1, rounds + 1))
        return tuple(round(256 * _aggressiveness(curve, share)) for share in played)


def _aggressiveness(curve: str, played: Decimal) -> Decimal:
    if curve == "linear":
        return 1 + 3 * played
    exponents = {
        "exponential": played**2,
        "early": 1 - (1 - played) ** 2,
        "late": played**4,
        "sigmoid": 3 * played**2 - 2 * played**3,
    }
    return Decimal(4) ** exponents[curve]


def _divide_up(amount: int, divisor: int) -> int:
    return (amount + divisor - 1) // divisor
