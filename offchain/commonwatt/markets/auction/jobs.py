"""What an auction kernel is given, and what it returns. Neither holds an identity or a price."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from commonwatt.markets.auction.rules import Rules
from commonwatt.model.units import Ints

UNSOLD = -1


@dataclass(frozen=True)
class Jobs:
    """A batch of separate auctions. Their buyers lie end to end in one array, as do their lots."""

    rules: Rules
    buyers: Ints
    """How many each job has."""
    lots: Ints
    buyer_limit: Ints
    """In ticks. Of two equal bids, the earlier buyer's wins."""
    need_lots: Ints
    """At least 1."""
    lot_limit: Ints
    """In ticks. Lots are allocated in this order."""

    @classmethod
    def single(cls, rules: Rules, buyer_limit: Ints, need_lots: Ints, lot_limit: Ints) -> "Jobs":
        sizes = np.array([[len(buyer_limit)], [len(lot_limit)]], np.int64)
        return cls(rules, sizes[0], sizes[1], buyer_limit, need_lots, lot_limit)

    def __len__(self) -> int:
        return len(self.buyers)

    def __iter__(self) -> Iterator["Jobs"]:
        return (self.part(job, job + 1) for job in range(len(self)))

    @cached_property
    def first_buyer(self) -> Ints:
        """Where each job's buyers start, and then where the last job's end."""
        return np.cumulative_sum(self.buyers, include_initial=True)

    @cached_property
    def first_lot(self) -> Ints:
        return np.cumulative_sum(self.lots, include_initial=True)

    def part(self, first: int, stop: int) -> "Jobs":
        buyers = slice(self.first_buyer[first], self.first_buyer[stop])
        lots = slice(self.first_lot[first], self.first_lot[stop])
        sizes = self.buyers[first:stop], self.lots[first:stop]
        return Jobs(
            self.rules,
            *sizes,
            self.buyer_limit[buyers],
            self.need_lots[buyers],
            self.lot_limit[lots],
        )


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The state after the last round, laid out like the jobs."""

    rounds_used: Ints
    at_rest: Ints
    """1 where the last round changed no bid and no ask, else 0."""
    bid: Ints
    ask: Ints
    holder: Ints
    """For each lot, a buyer's place in its job, or `UNSOLD`."""

    @classmethod
    def join(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        return cls(*(_end_to_end(parts, field.name) for field in fields(cls)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Outcomes) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name))
            for field in fields(self)
        )


Solver = Callable[[Jobs], Outcomes]


def _end_to_end(parts: Sequence[object], column: str) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *(getattr(part, column) for part in parts)])
