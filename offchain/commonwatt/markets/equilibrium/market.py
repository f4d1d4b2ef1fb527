"""`--market equilibrium`: households search for their plans together, then sign them as orders."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from commonwatt.household.bidding import make_orders
from commonwatt.household.context import Context
from commonwatt.household.messages import Messenger
from commonwatt.household.plan import Period, Plan
from commonwatt.markets.equilibrium import remote
from commonwatt.markets.equilibrium.coordinator import Coordinator
from commonwatt.markets.equilibrium.devices import ScheduledDevices
from commonwatt.markets.equilibrium.game import GameRules, Link, Prosumer, Strategy, links_of
from commonwatt.markets.equilibrium.graph import open_links, stated_links
from commonwatt.markets.equilibrium.search import search
from commonwatt.markets.equilibrium.trades import match_orders, order_of
from commonwatt.markets.market import Book, Market, Operator, SettledPeriod
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Orders, Trades

_log = logging.getLogger(__name__)
_WARNINGS_SHOWN = 3


class EquilibriumMarket(Market):
    streams = (remote.OPENING, remote.CALL, remote.OFFER)
    operator_streams = (remote.REPORT,)

    def __init__(self, operator: Operator | None = None) -> None:
        super().__init__(operator)
        self._links = stated_links(operator) if operator else []
        self.periods = 0
        self.rounds: list[int] = []
        """Of each search in this process."""
        self._pooled: list[str] = []
        self._slots_beyond_bounds = 0

    async def order(self, context: Context, period: Period, plan: Plan) -> tuple[Plan, Orders]:
        self.periods += 1
        wanted, rows = Orders.none(*plan.forecast_wh.shape), np.flatnonzero(period.enrolled.any(1))
        if not len(rows):
            return plan, wanted
        devices = ScheduledDevices(context, period, plan)
        prosumers = [devices.prosumer(row) for row in rows.tolist()]
        if self._operator:
            found = self._solve(period, prosumers)
        else:
            rules = GameRules.of(
                period.tariff, context.rule, context.rules.grid_range_wh, wardrop=False
            )
            found = await remote.take_part(context.messenger, period, rules, *prosumers)
        if found is None:
            return plan, wanted

        strategies = dict(zip(rows.tolist(), found[0], strict=True))
        plan = devices.rescheduled(strategies)
        for row, strategy in strategies.items():
            own_links = links_of(context.members[row], found[1])
            wanted.wh[row], wanted.limit_micro[row] = order_of(
                strategy, own_links, plan.net_wh[row], period.tariff
            )
        return plan, make_orders(context, period, wanted.wh, dict(enumerate(wanted.limit_micro)))

    def learn(self, context: Context, plan: Plan, settled: SettledPeriod) -> None:
        net_wh = settled.readings.net_wh.sum(axis=0)
        beyond = net_wh != net_wh.clip(*context.rules.grid_range_wh)
        self._slots_beyond_bounds += int(beyond.sum())

    async def coordinate(
        self, messenger: Messenger, book: Book, members: Sequence[int], deadline: int
    ) -> None:
        rules, links = self._rules(book.tariff), self._graph(members)
        coordinator = Coordinator(rules, members, self.operator.settings.equilibrium.max_rounds)
        await remote.coordinate(
            messenger, book.timeline.start, rules.wardrop, coordinator, links, deadline
        )

    def clear(self, book: Book, contest: object) -> Trades:
        return match_orders(book.orders, book.tariff, self._links)

    def summary(self) -> dict[str, Any]:
        settings = self.operator.settings.equilibrium
        return {
            "variant": settings.variant,
            "solver": settings.solver,
            "rounds": sum(self.rounds),
            "pooled_periods": self._pooled,
            "slots_beyond_bounds": self._slots_beyond_bounds,
        }

    @staticmethod
    def warm_up() -> None:
        rules = GameRules.of(
            Tariff.flat(4, 300_000, 50_000), Rule(), (-np.inf, np.inf), wardrop=False
        )
        search(rules, [Prosumer(0, np.ones(4))], [], max_rounds=1)

    def _rules(self, tariff: Tariff) -> GameRules:
        settings = self.operator.settings
        range_wh = settings.equilibrium.grid_range_wh(settings.interval_minutes / 60)
        wardrop = settings.equilibrium.variant == "wardrop"
        return GameRules.of(tariff, settings.settlement.rule, range_wh, wardrop=wardrop)

    def _graph(self, members: Sequence[int]) -> list[Link]:
        stated = [link for link in self._links if set(link.ends) <= set(members)]
        return stated if self._links else open_links(members)

    def _solve(
        self, period: Period, prosumers: Sequence[Prosumer]
    ) -> tuple[list[Strategy], list[Link]] | None:
        """With every household in this process."""
        settings, rules = self.operator.settings.equilibrium, self._rules(period.tariff)
        links = self._graph([prosumer.member for prosumer in prosumers])
        if settings.solver == "central":
            from commonwatt.markets.equilibrium.central import solve_centrally

            links = links if self._links else []
            strategies = solve_centrally(rules, prosumers, links if self._links else None)
            cause = "the central programme found no equilibrium"
        else:
            found = search(rules, prosumers, links, settings.max_rounds)
            self.rounds.append(found.rounds)
            strategies = found.strategies
            rounds = f"{found.rounds:,} round{'s' * (found.rounds != 1)}"
            cause = f"the equilibrium search did not converge in {rounds}"
        if strategies is None:
            self._fall_back(period.timeline, cause, rules)
            return None
        return strategies, links

    def _fall_back(self, timeline: Timeline, cause: str, rules: GameRules) -> None:
        settings = self.operator.settings
        self._pooled.append(
            timeline.local(timeline.slots // 2, settings.timezone).date().isoformat()
        )
        mends = ["widen the grid bounds"] * rules.is_bounded
        mends += ["raise max_rounds"] * (settings.equilibrium.solver == "distributed")
        mend = f": under [equilibrium], {' or '.join(mends)}" if mends else ""
        if len(self._pooled) <= _WARNINGS_SHOWN:
            _log.warning(f"{self._pooled[-1]}: {cause}, so this day falls back to the pool{mend}")
        elif len(self._pooled) == _WARNINGS_SHOWN + 1:
            _log.warning("more days fall back to the pool: summary.json lists them all")
