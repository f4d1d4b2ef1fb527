"""The ascending auction as a simulation's market."""

from dataclasses import asdict
from typing import Any

import numpy as np

from commonwatt.markets.auction.clearing import clear_period
from commonwatt.model.units import Ints, round_div
from commonwatt.reports.section import Section
from commonwatt.reports.wording import count, price
from commonwatt.simulation.ordering import Households
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Clearing, Market, Period, Plan
from commonwatt.workers.pool import WorkerPool


class AuctionMarket(Market):
    def __init__(self, scenario: Scenario) -> None:
        self._settings = scenario.settings
        self._households = Households(scenario)
        self._pool = WorkerPool(scenario.options.workers)
        self._epsilon_micro: list[Ints] = []
        self._at_rest = self._rounds_used = 0

    def clear(self, period: Period, plan: Plan) -> Clearing:
        orders = self._households.orders(period, plan)
        ordered = np.count_nonzero(orders.wh, axis=1)
        salts = [salt if sent else None for salt, sent in zip(period.salts, ordered, strict=True)]
        result = clear_period(
            self._settings.auction, period.timeline, period.tariff, orders, salts, self._pool.solve
        )
        held = result.rounds_used > 0
        self._epsilon_micro.append(result.epsilon_micro[held])
        self._at_rest += int(result.at_rest[held].sum())
        self._rounds_used += int(result.rounds_used.sum())
        return Clearing(plan, orders, result.trades)

    def summary(self) -> dict[str, Any]:
        epsilon_micro = np.concatenate([np.empty(0, np.int64), *self._epsilon_micro])
        held = len(epsilon_micro)
        figures: dict[str, Any] = {
            "auctions": held,
            "at_rest": self._at_rest,
            "rounds_used": self._rounds_used,
            "mean_epsilon_micro": round_div(int(epsilon_micro.sum()), max(held, 1)),
            "max_epsilon_micro": int(epsilon_micro.max(initial=0)),
        }
        if self._pool.usage.by_worker:
            figures["workers"] = asdict(self._pool.usage)
        return {"auction": figures}

    def close(self) -> None:
        self._pool.close()

    def sections(self) -> list[Section]:
        figures = self.summary()["auction"]
        if not figures["auctions"]:
            text = (
                "No auction was held: in no slot did one member offer energy that another "
                "expected to need. Whatever could be shared went through the pool."
            )
            return [Section("The auction", [text])]
        mean, most = (
            f"{price(figures[key])} {self._settings.currency}"
            for key in ("mean_epsilon_micro", "max_epsilon_micro")
        )
        paragraphs = [
            "Ahead of each slot, buyers raised their bids and sellers lowered their asks, for up "
            f"to {count(self._settings.auction.rounds, 'round')}. Of "
            f"{count(figures['auctions'], 'auction')}, {figures['at_rest']:,} ended because nobody "
            "wanted to move any more. What was not traded there went through the pool.",
            "With hindsight, no member could have gained more from a different last offer than "
            f"{mean} per kWh in the average auction, and {most} in the worst. "
            "This is called ε: the smaller it is, the less there is to regret.",
        ]
        return [Section("The auction", paragraphs)]
