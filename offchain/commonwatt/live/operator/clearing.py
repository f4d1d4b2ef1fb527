"""From revealed orders to posted trades. They follow from the chain alone, so a restart in the
middle of a period's parts carries on with the same trades."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from commonwatt.ledger.state.mirror import Mirror
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.services import Services
from commonwatt.markets.equilibrium.game import Link
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades

Clearing = Callable[[], Trades]
"""It runs beside the loop, so it holds its own copy of the book."""
Mechanism = Callable[[Mirror, int, Tariff], Clearing | None]
"""For a period: None while it cannot be cleared."""

# A worker that hangs must leave time to clear without it.
_WORKER_SECONDS = 10


def trade_jobs(services: Services, mechanism: Mechanism) -> Iterator[Job]:
    view, mirror, period = services.view, services.view.mirror, services.view.period + 1
    state = mirror.period(period)
    is_time = view.schedule.phase(period, view.now) == "clear"
    if not (is_time and state.orders and state.tariff) or mirror.is_cleared(period):
        return
    if clearing := mechanism(mirror, period, state.tariff):
        post = partial(services.relay.post_trades, period, state.tariff, mirror.order_rows(period))
        first_part = len(state.trade_parts)
        yield Job(f"post the trades of period {period}", lambda: post(clearing(), first_part))


def pool(mirror: Mirror, period: int, tariff: Tariff) -> None:
    """It makes no trades."""


def auction(workers: Sequence[str]) -> Mechanism:
    from commonwatt.markets.auction.clearing import clear_period
    from commonwatt.workers.pool import WorkerPool

    # A wrong address is refused now, and not at the first gate.
    WorkerPool(workers).close()

    def mechanism(mirror: Mirror, period: int, tariff: Tariff) -> Clearing:
        settings, timeline = mirror.description.auction, mirror.terms.schedule.timeline(period)
        orders, salts = mirror.orders(period), mirror.salts(period)

        def clear() -> Trades:
            # A new pool for each period gives a worker that was dropped another chance.
            with WorkerPool(workers, _WORKER_SECONDS) as solvers:
                return clear_period(settings, timeline, tariff, orders, salts, solvers.solve).trades

        return clear

    return mechanism


def equilibrium(links: Sequence[Link]) -> Mechanism:
    from commonwatt.markets.equilibrium.trades import match_orders

    def mechanism(mirror: Mirror, period: int, tariff: Tariff) -> Clearing:
        return partial(match_orders, mirror.orders(period), tariff, links)

    return mechanism
