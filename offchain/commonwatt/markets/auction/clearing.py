"""Clear a period: the one function that the simulation, the operator and the audit all call."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.books import Books, draw_lots, make_books
from commonwatt.markets.auction.epsilon import epsilon_ticks
from commonwatt.markets.auction.jobs import UNSOLD, Outcomes, Solver
from commonwatt.markets.auction.rules import TOP_TICK, Rules
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import Bools, Ints


@dataclass(frozen=True)
class AuctionResult:
    """The trades, and one value for each slot."""

    trades: Trades
    epsilon_micro: Ints
    """The most, per kWh, that a member stood to gain by changing its last offer."""
    rounds_used: Ints
    """0 where no auction was held, for want of buyers or of sellers."""
    at_rest: Bools
    """False where the rounds ran out while someone was still moving."""


def clear_period(
    settings: AuctionSettings,
    timeline: Timeline,
    tariff: Tariff,
    orders: Orders,
    salts: Sequence[bytes | None],
    solver: Solver = kernel.solve,
) -> AuctionResult:
    """Hold an auction for each slot. `salts` has None for a member who revealed nothing."""
    ordered = np.count_nonzero(orders.wh, axis=1)
    revealed = [salt for salt, took_part in zip(salts, ordered, strict=True) if salt and took_part]
    draws = draw_lots(timeline.starts(), revealed, members=len(salts))
    rules = Rules(settings.rounds, settings.curve, settings.bidding == "sequential")
    books = make_books(rules, settings.lots, tariff, orders, draws)
    outcomes = solver(books.jobs)

    width_micro = (tariff.ceiling_micro - tariff.floor_micro)[books.slot]
    epsilon_micro, rounds_used, moving = np.zeros((3, timeline.slots), np.int64)
    epsilon_micro[books.slot] = -(-epsilon_ticks(books.jobs, outcomes) * width_micro // TOP_TICK)
    rounds_used[books.slot], moving[books.slot] = outcomes.rounds_used, 1 - outcomes.at_rest
    return AuctionResult(_trades(books, outcomes, tariff), epsilon_micro, rounds_used, moving == 0)


def _trades(books: Books, outcomes: Outcomes, tariff: Tariff) -> Trades:
    """One trade for all the lots that a buyer holds of a seller: they lie next to each other."""
    sold = np.flatnonzero(outcomes.holder != UNSOLD)
    job = np.repeat(np.arange(len(books.jobs)), books.jobs.lots)[sold]
    holder, seller = books.jobs.first_buyer[job] + outcomes.holder[sold], books.seller[sold]
    first = np.flatnonzero(np.diff(holder, prepend=-1) | np.diff(seller, prepend=-1))
    job, holder, lots = job[first], holder[first], np.diff(first, append=len(sold))

    slot = books.slot[job]
    floor, ceiling = tariff.floor_micro[slot], tariff.ceiling_micro[slot]
    price_micro = floor + outcomes.bid[holder] * (ceiling - floor) // TOP_TICK
    return Trades(slot, seller[first], books.buyer[holder], lots * books.lot_wh[job], price_micro)
