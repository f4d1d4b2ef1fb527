"""From revealed orders to posted trades."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.services import Services
from commonwatt.markets.market import Book, Market
from commonwatt.model.tariff import Tariff

if TYPE_CHECKING:
    from commonwatt.markets.dispatch.task import Decided


def book_of(mirror: Mirror, period: int, tariff: Tariff) -> Book:
    timeline, bids = mirror.terms.schedule.timeline(period), GenomeMirror(mirror).bids(period)
    return Book(timeline, tariff, mirror.orders(period), mirror.salts(period), bids)


def needs_trades(services: Services, period: int) -> bool:
    view, state = services.view, services.view.mirror.period(period)
    is_time = view.schedule.phase(period, view.now) == "clear"
    return is_time and bool(state.orders) and not view.mirror.is_cleared(period)


def trade_jobs(
    services: Services, market: Market, period: int, contest: "Decided | None"
) -> Iterator[Job]:
    mirror = services.view.mirror
    if tariff := mirror.period(period).tariff:
        # The job runs beside the loop, so it gets its own copy of the book.
        book, first_part = book_of(mirror, period, tariff), len(mirror.period(period).trade_parts)
        post = partial(services.relay.post_trades, period, tariff, mirror.order_rows(period))
        name = f"post the trades of period {period}"
        yield Job(name, lambda: post(market.clear(book, contest), first_part))
