"""Clears a sample of each period's auctions again, with the independent reference."""

from collections.abc import Iterator

import numpy as np

from commonwatt.audit.auction_reference import Auction, Order, clear_slot, slot_seed
from commonwatt.audit.trading import differences
from commonwatt.audit.verdict import Fault
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.model.trading import Trades

# The reference is plain Python. Its work is counted in visits to a lot, at worst, and a million
# take under a tenth of a second. The nth period adds a 1/n part of the first allowance, and the
# steady one, so a short ledger is checked in depth and a long one all along.
_FIRST_VISITS, _STEADY_VISITS = 4_000_000, 100_000
_MOST_VISITS_IN_A_SLOT = 50_000_000


class AuctionSample:
    """The sample follows from the members' salts, so every audit of a ledger takes the same."""

    def __init__(self) -> None:
        self.slots_checked = 0
        self._periods = self._allowed_visits = 0

    def check(self, mirror: Mirror, period: int) -> Iterator[Fault]:
        """For a period whose trades have all been posted."""
        stated, tariff = mirror.description.auction, mirror.period(period).tariff
        if tariff is None or not mirror.period(period).orders:
            return
        auction = Auction(stated.lots, stated.rounds, stated.curve, stated.bidding == "sequential")
        orders, posted = mirror.orders(period), mirror.trades(period)
        ordered = np.count_nonzero(orders.wh, axis=1)
        salts = [
            salt for salt, did in zip(mirror.salts(period), ordered, strict=True) if did and salt
        ]
        buyers, sellers = (orders.wh > 0).sum(axis=0), (orders.wh < 0).sum(axis=0)
        visits = sellers * auction.lots * auction.rounds * (buyers if auction.sequential else 1)
        timeline = mirror.terms.schedule.timeline(period)
        held = np.flatnonzero((buyers > 0) & (sellers > 0) & (visits <= _MOST_VISITS_IN_A_SLOT))
        if len(held):
            self._periods += 1
            self._allowed_visits += _FIRST_VISITS // self._periods + _STEADY_VISITS

        seeds = {slot: slot_seed(timeline.time_of(slot), salts) for slot in held.tolist()}
        for slot in sorted(seeds, key=seeds.__getitem__):
            if self._allowed_visits <= 0:
                return
            self._allowed_visits -= int(visits[slot])
            self.slots_checked += 1
            cells = zip(
                orders.wh[:, slot].tolist(), orders.limit_micro[:, slot].tolist(), strict=True
            )
            sales = clear_slot(
                auction,
                seeds[slot],
                low_micro=int(tariff.export_micro[slot]),
                high_micro=int(tariff.import_micro[slot]) - int(tariff.fee_micro[slot]),
                orders=[Order(member, *cell) for member, cell in enumerate(cells)],
            )
            expected = Trades.of((slot, *sale) for sale in sales)
            yield from differences(posted.where(posted.slot == slot), expected, "reference auction")
