"""Plan, order, clear, check, deliver, meter and settle, period after period. No chain is here."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from commonwatt.household.forecast import forecast_wh
from commonwatt.household.pool_prices import PoolPriceHistory
from commonwatt.model.results import Joiner, Results
from commonwatt.model.rule import settle
from commonwatt.model.units import total
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Market, Outcome, Period, Plan, Stage


def simulate(scenario: Scenario, market: Market, stages: Sequence[Stage]) -> Iterator[Outcome]:
    """Yield each period's outcome. `stages` are called in their order, and then the market."""
    timeline, recorded, rule = (
        scenario.timeline,
        scenario.recorded,
        scenario.settings.settlement.rule,
    )
    members = len(scenario.roster.members)
    everyone = (*stages, market)
    enrolled = scenario.roster.enrolled(timeline)
    recorded_wh = recorded.net_wh
    memory = PoolPriceHistory(timeline.slots, timeline.slots_per_day, rule.seller_share)
    salts = scenario.rng("salts")
    gate_slots = -(-scenario.schedule.commit_lead // timeline.slot_seconds)
    # At a gate the period before is still being delivered, so its bills are not yet known.
    spent_nano = np.zeros(members, object)
    unsettled_nano = np.zeros(members, object)

    for index, span in enumerate(scenario.periods):
        tariff = scenario.tariff.at(span)
        measured = max(span.start - gate_slots, 0)
        salt_bytes = salts.bytes(32 * members)
        period = Period(
            index=index,
            span=span,
            measured=measured,
            timeline=timeline.window(span.start, span.stop),
            tariff=tariff,
            enrolled=enrolled[:, span],
            pool=memory.expect(max(span.start - scenario.schedule.period_slots, 0), span, tariff),
            salts=tuple(salt_bytes[at : at + 32] for at in range(0, len(salt_bytes), 32)),
            spent_nano=tuple(spent_nano),
        )
        if scenario.options.forecast == "perfect":
            expected_wh = recorded_wh[:, span]
        else:
            expected_wh = period.enrolled * forecast_wh(
                recorded_wh[:, :measured],
                recorded.present[:, :measured],
                np.arange(span.start, span.stop),
                timeline.slots_per_day,
            )

        plan = Plan(expected_wh)
        for stage in everyone:
            plan = stage.plan(period, plan)
        clearing = market.clear(period, plan)
        for stage in everyone:
            clearing = stage.check(period, clearing)
        readings = recorded.window(span.start, span.stop)
        for stage in everyone:
            readings = stage.deliver(period, clearing, readings)
        bills = settle(rule, tariff, readings, clearing.trades, scenario.share_bp(span))

        outcome = Outcome(period, clearing, readings, bills)
        for stage in everyone:
            stage.settled(outcome)
        memory.remember(span, tariff, bills.pool_buy_micro, bills.pool_sell_micro)
        spent_nano += unsettled_nano
        unsettled_nano = total(bills.bill_nano, axis=1)
        yield outcome


def results_of(scenario: Scenario, outcomes: Iterable[Outcome]) -> Results:
    """Keeps what the results need of each outcome, and lets the rest go."""
    settings = scenario.settings
    timeline = scenario.timeline.window(scenario.span.start, scenario.span.stop)
    joiner = Joiner(timeline.slots)
    for outcome in outcomes:
        joiner.add(outcome.readings, outcome.clearing.trades, outcome.bills)
    readings, trades, bills = joiner.joined()
    return Results(
        name=settings.name,
        zone=settings.timezone,
        currency=settings.currency,
        market=scenario.options.market,
        rule=settings.settlement.rule,
        members=scenario.roster.members,
        timeline=timeline,
        enrolled=scenario.roster.enrolled(timeline),
        tariff=scenario.tariff.at(scenario.span),
        readings=readings,
        trades=trades,
        bills=bills,
        share_bp=scenario.share_bp(scenario.span),
    )
