"""Plan, order, clear, check, deliver, meter and settle, period after period. No chain is here."""

from collections.abc import Callable, Coroutine, Iterator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.household.pool_prices import PoolPriceHistory
from commonwatt.markets.market import Book, Market, Operator, SettledPeriod
from commonwatt.model.readings import Readings
from commonwatt.model.registry import market_class
from commonwatt.model.results import Joiner, Results
from commonwatt.model.rule import settle
from commonwatt.model.trading import Orders
from commonwatt.model.units import total
from commonwatt.simulation.context import RunContext
from commonwatt.simulation.outcome import Clearing, Outcome
from commonwatt.simulation.scenario import Scenario

if TYPE_CHECKING:
    from commonwatt.markets.auction.jobs import Jobs, Outcomes
    from commonwatt.simulation.contests import Contests
    from commonwatt.simulation.envelopes import EnvelopeRun
    from commonwatt.simulation.feeder import Feeder
    from commonwatt.workers.pool import WorkerPool

_Result = TypeVar("_Result")


class Simulation:
    """Iterate over it once, for each period's outcome. Each part is imported only if needed."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.context = scenario, RunContext(scenario)
        members, community = scenario.roster.members, scenario.community
        operator = Operator(community.path, community.settings, members, self._solve_auctions)
        self.market: Market = market_class(scenario.options.market)(operator)
        self.feeder: Feeder | None = None
        self.contests: Contests | None = None
        if scenario.settings.grid:
            from commonwatt.simulation import feeder

            self.feeder = feeder.Feeder(scenario)
            self.contests = self.feeder.contests
        elif self.context.market.has_contests:
            from commonwatt.simulation import contests

            self.contests = contests.Contests.on_copper_plate(scenario)
        self.envelopes: EnvelopeRun | None = None
        if self.context.rules.envelopes != "off" and not self.context.has_foresight:
            from commonwatt.simulation import envelopes

            flow = self.contests.flow if self.contests else None
            self.envelopes = envelopes.EnvelopeRun(scenario, self.context, flow)
        self.bill_nano = np.zeros(len(members), object)
        """Each member's, so far."""
        self._salts = scenario.rng("salts")
        self._workers: WorkerPool | None = None

    def __iter__(self) -> Iterator[Outcome]:
        try:
            yield from self._outcomes()
        finally:
            if self._workers:
                self._workers.close()

    def _outcomes(self) -> Iterator[Outcome]:
        scenario, context = self.scenario, self.context
        timeline, schedule, rule = scenario.timeline, scenario.schedule, context.rule
        prices = PoolPriceHistory(timeline.slots, timeline.slots_per_day, rule.seller_share)
        gate_slots = -(-schedule.commit_lead // timeline.slot_seconds)
        spent_nano = self.bill_nano
        for index, span in enumerate(scenario.periods):
            tariff, measured = scenario.tariff.at(span), max(span.start - gate_slots, 0)
            period = Period(
                index=index,
                span=span,
                measured=measured,
                now=timeline.time_of(max(measured, scenario.span.start)),
                timeline=timeline.window(span.start, span.stop),
                tariff=tariff,
                enrolled=context.enrolled[:, span],
                # At a gate the period before is still being delivered, so its bills are not known.
                pool=prices.expect(max(span.start - schedule.period_slots, 0), span, tariff),
                spent_nano=tuple(spent_nano),
            )
            outcome = _at_once(self._play(period))
            bills = outcome.bills
            prices.remember(span, tariff, bills.pool_buy_micro, bills.pool_sell_micro)
            spent_nano = self.bill_nano
            self.bill_nano = spent_nano + total(bills.bill_nano, axis=1)
            yield outcome

    def parts(self) -> dict[str, tuple[object, Any]]:
        """After the run, by name: the market and each simulator, with its entry in summary.json."""
        parts: dict[str, tuple[object, Any]] = {}
        if figures := self.market.summary():
            if self._workers and self._workers.usage.by_worker:
                figures["workers"] = asdict(self._workers.usage)
            parts[self.scenario.options.market] = self.market, figures
        for name, simulator in self.context.simulators.items():
            parts[name] = simulator, simulator.summary(self.bill_nano.tolist())
        if self.feeder:
            record = self.feeder.record()
            parts["grid"] = record, record.summary()
        if self.envelopes:
            parts["envelopes"] = self.envelopes, self.envelopes.summary()
        return parts

    def summary(self) -> dict[str, Any]:
        return {name: figures for name, (_, figures) in self.parts().items()}

    def run(self, on_period: Callable[[Outcome], object] = id) -> Results:
        """Keeps what the results need of each outcome, and lets the rest go."""
        scenario, settings = self.scenario, self.scenario.settings
        joiner = Joiner(scenario.site.slots.slots)
        for outcome in self:
            joiner.add(outcome.readings, outcome.clearing.trades, outcome.bills)
            on_period(outcome)
        readings, trades, bills = joiner.joined()
        return Results(
            name=settings.name,
            zone=settings.timezone,
            currency=settings.currency,
            market=scenario.options.market,
            rule=settings.settlement.rule,
            members=scenario.roster.members,
            timeline=scenario.site.slots,
            enrolled=self.context.enrolled[:, scenario.span],
            tariff=scenario.tariff.at(scenario.span),
            readings=readings,
            trades=trades,
            bills=bills,
            share_bp=scenario.share_bp(scenario.span),
        )

    def draw_salts(self, period: int) -> tuple[bytes, ...]:
        drawn = self._salts.bytes(32 * len(self.bill_nano))
        return tuple(drawn[at : at + 32] for at in range(0, len(drawn), 32))

    async def _play(self, period: Period) -> Outcome:
        context, slots = self.context, period.timeline
        plan, orders = await self.market.order(context, period, await context.plan(period))
        clearing = await self._clear(period, plan, orders)
        plan, trades = clearing.plan, clearing.trades
        readings = await self._deliver(Delivery(period, plan, trades, slots.start, slots.end))
        share_bp = self.scenario.share_bp(period.span)
        bills = settle(context.rule, period.tariff, readings, trades, share_bp)
        self.market.learn(context, plan, SettledPeriod(period.index, readings, trades, bills))
        return Outcome(period, clearing, readings, bills)

    async def _deliver(self, delivery: Delivery) -> Readings:
        """With inverters that keep their envelopes' caps, or else the plan's."""
        period, plan = delivery.period, delivery.plan
        if self.envelopes:
            readings, cap_wh = await self.envelopes.deliver(delivery)
        else:
            readings = await self.context.deliver(delivery)
            if not (self.feeder and plan.set_points):
                return readings
            cap_wh = plan.set_points.export_cap_wh
        cut_wh = readings.beyond_cap_wh(cap_wh, self.scenario.recorded.export_wh[:, period.span])
        readings = readings.with_load(cut_wh)
        if self.feeder:
            # A missing reading is not a zero, and the plan is the best that is known of it.
            self.feeder.watch(period, plan, readings, cut_wh, np.maximum(plan.net_wh, -cap_wh))
        return readings

    async def _clear(self, period: Period, plan: Plan, orders: Orders) -> Clearing:
        salts = self.draw_salts(period.index)
        book, contest = Book(period.timeline, period.tariff, orders, salts, plan.bids), None
        if self.contests and self.context.market.has_contests:
            curtailable_wh = self.feeder.curtailable_wh(plan) if self.feeder else 0 * plan.net_wh
            if task := self.market.contest(book, plan.net_wh[:, 0], curtailable_wh[:, 0]):
                # The winner is safe only together with the loads that it was found for.
                contest, plan = self.contests.hold(period, 0, task), replace(plan, is_firm=True)
        trades = self.market.clear(book, contest)
        plan = await self.context.replan(period, plan, trades)
        if self.feeder:
            plan = self.feeder.check(period, plan, contest)
        elif contest:
            plan = plan.with_contests({0: contest.set_points})
        held = self.contests.conclude() if self.contests else None
        return Clearing(plan, orders, salts, trades, held)

    def _solve_auctions(self, jobs: "Jobs") -> "Outcomes":
        from commonwatt.workers.pool import WorkerPool

        options = self.scenario.options
        self._workers = self._workers or WorkerPool(
            options.workers, replay_share=options.replay_share
        )
        return self._workers.solve(jobs)


def _at_once(work: Coroutine[Any, Any, _Result]) -> _Result:
    """Nothing in a run has to wait, so a coroutine ends in its first step."""
    try:
        work.send(None)
    except StopIteration as done:
        return done.value  # type: ignore[no-any-return]
    raise AssertionError("a run has nobody to wait for")
