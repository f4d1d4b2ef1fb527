"""`--market dispatch`: learned bids, cleared by the islands within the feeder's limits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.markets.dispatch.learning import Learner, mark_up_percent
from commonwatt.markets.dispatch.owner import Offer, Owner
from commonwatt.markets.dispatch.task import SetPoints
from commonwatt.markets.dispatch.trading import make_trades, market_task, order_with_bid
from commonwatt.model.dispatch import Bid
from commonwatt.model.trading import Orders
from commonwatt.reports.section import Section, Table
from commonwatt.reports.wording import count, money
from commonwatt.simulation.batteries import Batteries
from commonwatt.simulation.contests import Contests
from commonwatt.simulation.feeder import Feeder
from commonwatt.simulation.generators import KIND as GENERATORS
from commonwatt.simulation.generators import generators_of
from commonwatt.simulation.ordering import Households
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Clearing, Market, Outcome, Period, Plan, Stage

if TYPE_CHECKING:
    from commonwatt.simulation.chain.replay import Replay


class DispatchMarket(Market):
    """Its periods are single slots."""

    def __init__(self, scenario: Scenario, stages: Sequence[Stage]) -> None:
        members = scenario.roster.members
        self._members, self._currency = members, scenario.settings.currency
        self._households = Households(scenario)
        self._feeder = next((stage for stage in stages if isinstance(stage, Feeder)), None)
        self._batteries = next((stage for stage in stages if isinstance(stage, Batteries)), None)
        if self._feeder:
            self._contests = self._feeder.contests
        else:
            flow = PowerFlow(Network.copper_plate(len(members)))
            self._contests = Contests(scenario, flow, confirm=lambda load_va: True)
        self._owners = {
            unit.member: Owner(
                unit, Learner(scenario.settings.dispatch, scenario.rng(f"bids {unit.member}"))
            )
            for unit in generators_of(scenario)
        }
        self._offers: dict[int, Offer] = {}
        self._set_points = SetPoints.none(len(members))
        self._profit_nano = dict.fromkeys(self._owners, 0)

    def set_up(self, replay: "Replay") -> None:
        if not self._feeder:
            self._contests.set_up(replay)

    def plan(self, period: Period, plan: Plan) -> Plan:
        load_wh = np.zeros_like(plan.forecast_wh)
        need_wh = plan.with_device(GENERATORS, load_wh).net_wh[:, 0].tolist()
        prices = (period.pool.buy_micro, period.tariff.floor_micro, period.tariff.ceiling_micro)
        self._offers = {
            member: owner.offer(need_wh[member], *(int(price[0]) for price in prices))
            for member, owner in self._owners.items()
            if period.enrolled[member, 0]
        }
        for member, offer in self._offers.items():
            load_wh[member] = -offer.own_wh
        return plan.with_device(GENERATORS, load_wh)

    def clear(self, period: Period, plan: Plan) -> Clearing:
        orders, bids = self._orders(period, plan)
        task = market_task(
            period.timeline.slot_seconds, period.tariff, orders, bids, plan.net_wh[:, 0]
        )
        if self._feeder:
            task = replace(task, curtailable_wh=self._feeder.curtailable_wh(plan)[:, 0])
        self._set_points = SetPoints.none(len(self._members))
        if task.owners:
            self._set_points = self._contests.hold(period, 0, task)
            if self._batteries:
                # The winner is safe only together with the loads that it was found for.
                planned_wh = self._batteries.planned_wh[:, period.span]
                plan = self._batteries.adopt(period, plan, planned_wh)
        trades = make_trades(period.timeline.start, period.tariff, orders, task, self._set_points)
        load_wh = plan.device_wh[GENERATORS] - self._set_points.generated_wh[:, None]
        return Clearing(plan.with_device(GENERATORS, load_wh), orders, trades)

    def check(self, period: Period, clearing: Clearing) -> Clearing:
        return self._contests.conclude(clearing)

    def settled(self, outcome: Outcome) -> None:
        for member, offer in self._offers.items():
            if offer.bid and outcome.readings.present[member, 0]:
                self._profit_nano[member] += self._owners[member].learn(
                    offer,
                    int(self._set_points.generated_wh[member]),
                    int(outcome.readings.export_wh[member, 0]),
                    outcome.clearing.trades,
                    outcome.bills,
                )

    def summary(self) -> dict[str, Any]:
        profits = {self._members[member]: nano for member, nano in self._profit_nano.items()}
        return {"dispatch": {"contests": self._contests.held, "bid_profit_nano": profits}}

    def sections(self) -> list[Section]:
        rows = []
        for member, owner in self._owners.items():
            flat, rising = mark_up_percent(int(np.argmax(owner.learner.memory.propensities)))
            profit = money(self._profit_nano[member])
            rows.append((self._members[member], profit, f"{flat}%", f"{rising}%"))
        header = ("Owner", f"Profit, {self._currency}", "Flat mark-up", "Rising mark-up")
        story = (
            "The owners' genetic algorithm chose among the bids in "
            f"{count(self._contests.held, 'slot')}. The table shows what each owner's bids earned "
            "above their running cost, and the bid that it had come to favour. A mark-up is a "
            "share of the room between the owner's cost and the grid's price."
        )
        return [Section("Learned bids", [story], tables=[Table(header, rows)])] if rows else []

    def _orders(self, period: Period, plan: Plan) -> tuple[Orders, list[Bid]]:
        """Loads take any price in the band, unless a device of theirs has a limit of its own."""
        net_wh = plan.net_wh[:, 0]
        limits = dict.fromkeys(np.flatnonzero(net_wh > 0).tolist(), period.tariff.ceiling_micro)
        orders = self._households.orders(
            period, replace(plan, own_limit_micro={**limits, **plan.own_limit_micro})
        )
        placed = []
        for bid in (offer.bid for offer in self._offers.values() if offer.bid):
            place = (bid.member, 0)
            usual = (int(orders.wh[place]), int(orders.limit_micro[place]))
            floor_micro = int(period.tariff.floor_micro[0])
            if order := order_with_bid(bid, int(net_wh[bid.member]), usual, floor_micro):
                orders.wh[place], orders.limit_micro[place] = order
                placed.append(bid)
        return orders, placed
