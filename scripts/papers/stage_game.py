"""One more round after an auction's last, as the game of Eqs. 10 to 12 of Siozios (2024).

Every player has one lot to buy or to sell, and buyers come first. Prices are the auction's ticks.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.epsilon import epsilon_ticks
from commonwatt.markets.auction.jobs import UNSOLD, Jobs
from commonwatt.markets.auction.rules import TOP_TICK, Rules
from commonwatt.model.units import Floats, Ints

YES, NO, LOWER, HIGHER = range(4)
"""Stand by the last offer, withdraw it, or move it by a step, but never beyond one's limit."""

_STRATEGIES = 4
# In an auction of one round every offer goes straight to its limit, so all it does is allocate.
_ALLOCATION = Rules(rounds=1)
_NOT_ZERO = 1
"""Eq. 12's π."""


@dataclass(frozen=True)
class LastRound:
    buyer_limit: Ints
    seller_limit: Ints
    bid: Ints
    ask: Ints
    epsilon: int

    @classmethod
    def of(cls, rules: Rules, buyer_limit: Ints, seller_limit: Ints) -> Self:
        seller_limit = np.sort(seller_limit)
        job = Jobs.single(rules, buyer_limit, np.ones_like(buyer_limit), seller_limit)
        end = kernel.solve(job)
        return cls(buyer_limit, seller_limit, end.bid, end.ask, int(epsilon_ticks(job, end)[0]))

    @property
    def players(self) -> int:
        return len(self.bid) + len(self.ask)

    @property
    def profile(self) -> Floats:
        """Everyone says yes."""
        return np.eye(_STRATEGIES)[[YES] * self.players]

    def gains(self, step: int) -> Floats:
        """[player, each player's strategy, ...]: how much better than its limit it trades."""
        shape, buyers = (_STRATEGIES,) * self.players, len(self.bid)
        played = np.indices(shape).reshape(self.players, -1).T
        moved = step * ((played == HIGHER).astype(np.int64) - (played == LOWER))
        bid = np.clip(self.bid + moved[:, :buyers], 0, self.buyer_limit)
        ask = np.clip(self.ask + moved[:, buyers:], self.seller_limit, TOP_TICK)
        buying, selling = np.hsplit(played != NO, [buyers])
        sizes = buying.sum(axis=1), selling.sum(axis=1)
        jobs = Jobs(_ALLOCATION, *sizes, bid[buying], np.ones_like(bid[buying]), ask[selling])
        holder = kernel.solve(jobs).holder

        sold = holder != UNSOLD
        combination, seller = (column[sold] for column in np.nonzero(selling))
        buyer = np.nonzero(buying)[1][jobs.first_buyer[combination] + holder[sold]]
        gains = np.zeros((self.players, len(played)))
        gains[buyer, combination] = self.buyer_limit[buyer] - bid[combination, buyer]
        gains[buyers + seller, combination] = bid[combination, buyer] - self.seller_limit[seller]
        return gains.reshape(self.players, *shape)


def payoffs_of(gains: Floats) -> Floats:
    """Eq. 12: each player's part of what all gain together. Who does not trade has none."""
    return np.asarray(gains / (gains.sum(axis=0) + _NOT_ZERO))


def trading_rounds(rules: Rules, sellers: int, buyers: int, games: int) -> list[LastRound]:
    """Limits lie anywhere in the band. Markets in which no trade is possible are passed over."""
    rng = np.random.default_rng([sellers, buyers])
    rounds: list[LastRound] = []
    while len(rounds) < games:
        buyer_limit, seller_limit = np.split(
            rng.integers(TOP_TICK, size=buyers + sellers), [buyers]
        )
        if buyer_limit.max() > seller_limit.min():
            rounds.append(LastRound.of(rules, buyer_limit, seller_limit))
    return rounds
