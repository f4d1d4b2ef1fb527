"""`--market equilibrium`: households search for their plans together, then sign them as orders."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.markets.equilibrium.game import GameRules, Link, Strategy, links_of
from commonwatt.markets.equilibrium.graph import open_links
from commonwatt.markets.equilibrium.participant import Charge, Participant, stated_links
from commonwatt.markets.equilibrium.trades import match_orders, order_of
from commonwatt.model.units import Ints
from commonwatt.reports import wording
from commonwatt.reports.section import Fact, Section, Tone
from commonwatt.simulation import batteries, generators
from commonwatt.simulation.ordering import Households
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Clearing, Market, Outcome, Period, Plan, Stage

_log = logging.getLogger(__name__)
_WARNINGS_SHOWN = 3


class EquilibriumMarket(Market):
    def __init__(self, scenario: Scenario, stages: Sequence[Stage]) -> None:
        self._scenario = scenario
        self._settings = scenario.settings.equilibrium
        hours = scenario.timeline.slot_hours
        self._range_wh = self._settings.grid_range_wh(hours)
        self._links = stated_links(
            self._settings,
            hours,
            lambda member: scenario.roster.index_of(member, "equilibrium.links"),
        )
        self._households = Households(scenario)
        self._generators = {unit.member: unit for unit in generators.generators_of(scenario)}
        self._batteries = next(
            (one for one in stages if isinstance(one, batteries.Batteries)), None
        )
        self._rounds: list[int] = []
        self._pooled: list[str] = []
        self._slots_beyond_bounds = 0

    def clear(self, period: Period, plan: Plan) -> Clearing:
        places = self._battery_places(period)
        present = np.flatnonzero(period.enrolled.any(axis=1)).tolist()
        if not present:
            return super().clear(period, plan)
        players = self._players(period, plan, present, places)
        links = [link for link in self._links if set(link.ends) <= set(present)]
        strategies = self._solve(period, players, links)
        if strategies is None:
            return super().clear(period, plan)

        plan = self._rescheduled(period, plan, players, strategies, places)
        meter_wh = plan.net_wh
        order_wh, limit_micro = np.zeros((2, *meter_wh.shape), np.int64)
        for player, strategy in zip(players, strategies, strict=True):
            member = player.member
            order_wh[member], limit_micro[member] = order_of(
                strategy, links_of(member, links), meter_wh[member], period.tariff
            )
        wishes = Plan(order_wh, own_limit_micro=dict(enumerate(limit_micro)))
        orders = self._households.orders(period, wishes)
        return Clearing(plan, orders, match_orders(orders, period.tariff, self._links))

    def settled(self, outcome: Outcome) -> None:
        net_wh = outcome.readings.net_wh.sum(axis=0)
        self._slots_beyond_bounds += int(np.count_nonzero(net_wh != net_wh.clip(*self._range_wh)))

    def summary(self) -> dict[str, Any]:
        return {
            "equilibrium": {
                "variant": self._settings.variant,
                "solver": self._settings.solver,
                "rounds": sum(self._rounds),
                "pooled_periods": self._pooled,
                "slots_beyond_bounds": self._slots_beyond_bounds,
            }
        }

    def sections(self) -> list[Section]:
        periods = len(self._scenario.periods)
        facts = [Fact("Days in equilibrium", f"{periods - len(self._pooled):,} of {periods:,}")]
        if self._rounds:
            median = f"{np.median(self._rounds):,.0f}"
            facts.append(Fact("Rounds of the search", median, "on the median day"))
        if np.isfinite(self._range_wh).any():
            beyond = f"{self._slots_beyond_bounds:,}"
            facts.append(Fact("Slots beyond the grid bounds", beyond, "as metered"))
        paragraphs = [
            "Before each day, households scheduled their generators, batteries and trades until "
            "none could lower its planned cost alone. That search is private. The audit checks "
            "its trades against the signed orders, and cannot check that they are an equilibrium."
        ]
        if self._pooled:
            paragraphs.append(
                f"No equilibrium was found for {wording.count(len(self._pooled), 'day')}, first "
                f"{self._pooled[0]}. All energy of such a day went to the pool."
            )
        tone: Tone = "caution" if self._pooled or self._slots_beyond_bounds else "plain"
        return [Section("The equilibrium", paragraphs, facts=facts, tone=tone)]

    def _battery_places(self, period: Period) -> dict[int, int]:
        """By member, the largest battery behind its meter. Any others keep their own plans."""
        units = self._batteries.units if self._batteries else []
        by_size = sorted(enumerate(units), key=lambda entry: entry[1].battery.capacity_wh)
        return {unit.member: at for at, unit in by_size if period.enrolled[unit.member].all()}

    def _players(
        self, period: Period, plan: Plan, present: Sequence[int], places: dict[int, int]
    ) -> list[Participant]:
        players, net_wh = [], plan.net_wh
        for member in present:
            player = Participant(member, net_wh[member])
            if member in self._generators and period.enrolled[member].all():
                load_wh = player.load_wh - plan.device_wh[generators.KIND][member]
                player = replace(player, load_wh=load_wh, generator=self._generators[member])
            if self._batteries and member in places:
                place = places[member]
                battery = self._batteries.units[place].battery
                own_wh = self._batteries.planned_wh[place, period.span]
                initial_wh = self._batteries.charge_at_gate_wh(place, period)
                # Its own plan looks a day further than the game, so it knows what to leave.
                charge = Charge(battery, initial_wh, battery.charge_wh(initial_wh, own_wh)[-1])
                player = replace(player, load_wh=player.load_wh - own_wh, charge=charge)
            players.append(player)
        return players

    def _solve(
        self, period: Period, players: Sequence[Participant], links: Sequence[Link]
    ) -> list[Strategy] | None:
        settings = self._settings
        rule, wardrop = self._scenario.settings.settlement.rule, settings.variant == "wardrop"
        terms = GameRules.of(period.tariff, rule, self._range_wh, wardrop=wardrop)
        prosumers = [player.prosumer() for player in players]
        if settings.solver == "central":
            from commonwatt.markets.equilibrium.central import solve_centrally

            strategies = solve_centrally(terms, prosumers, links if self._links else None)
            cause = "the central programme found no equilibrium"
        else:
            from commonwatt.markets.equilibrium.search import search

            graph = links if self._links else open_links([player.member for player in players])
            found = search(terms, prosumers, graph, settings.max_rounds)
            self._rounds.append(found.rounds)
            strategies = found.strategies
            cause = (
                f"the equilibrium search did not converge in {wording.count(found.rounds, 'round')}"
            )
        if strategies is None:
            self._fall_back(period, cause, terms)
        return strategies

    def _fall_back(self, period: Period, cause: str, terms: GameRules) -> None:
        middle = period.timeline.local(period.timeline.slots // 2, self._scenario.roster.zone)
        self._pooled.append(middle.date().isoformat())
        mends = ["widen the grid bounds"] * terms.is_bounded
        mends += ["raise max_rounds"] * (self._settings.solver == "distributed")
        mend = f": under [equilibrium], {' or '.join(mends)}" if mends else ""
        if len(self._pooled) <= _WARNINGS_SHOWN:
            _log.warning(f"{self._pooled[-1]}: {cause}, so this day falls back to the pool{mend}")
        elif len(self._pooled) == _WARNINGS_SHOWN + 1:
            _log.warning("more days fall back to the pool: summary.json lists them all")

    def _rescheduled(
        self,
        period: Period,
        plan: Plan,
        players: Sequence[Participant],
        strategies: Sequence[Strategy],
        places: dict[int, int],
    ) -> Plan:
        loads: dict[int, tuple[Ints, Ints]] = {
            player.member: player.device_loads_wh(strategy)
            for player, strategy in zip(players, strategies, strict=True)
        }
        if self._generators:
            generator_wh = plan.device_wh[generators.KIND].copy()
            for player in players:
                if player.generator:
                    generator_wh[player.member] = loads[player.member][0]
            plan = plan.with_device(generators.KIND, generator_wh)
        if self._batteries:
            battery_wh = self._batteries.planned_wh[:, period.span].copy()
            for member, place in places.items():
                battery_wh[place] = loads[member][1]
            plan = self._batteries.adopt(period, plan, battery_wh)
        return plan
