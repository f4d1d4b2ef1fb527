"""A run's contests: held in memory, so that no chain can change a bill, and posted afterwards."""

import logging
from typing import Self

import numpy as np

from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.household.plan import Period
from commonwatt.markets.dispatch.contest import Confirm, decide, hold_contest
from commonwatt.markets.dispatch.island import Breeding, Island
from commonwatt.markets.dispatch.pool import Electorate, LocalContest
from commonwatt.markets.dispatch.task import Decided, SlotProblem, Task
from commonwatt.model.dispatch import HeldContests, Transcript
from commonwatt.reports.wording import moment
from commonwatt.simulation.scenario import Scenario

_LOG = logging.getLogger(__name__)


class Contests:
    def __init__(self, scenario: Scenario, flow: PowerFlow, confirm: Confirm) -> None:
        self._scenario, self.flow, self._confirm = scenario, flow, confirm
        self._electorate = Electorate(scenario.schedule.period_seconds)
        self._rng = scenario.rng("islands")
        self._newcomers: list[int] = []
        self._transcripts: list[Transcript] = []
        self.infeasible = 0

    @classmethod
    def on_copper_plate(cls, scenario: Scenario) -> Self:
        """For a community with no model of its feeder."""
        network = Network.copper_plate(len(scenario.roster.members))
        return cls(scenario, PowerFlow(network), confirm=lambda load_va: True)

    def hold(self, period: Period, slot: int, task: Task) -> Decided:
        """Every member that has ever owned a unit is an island."""
        settings, electorate = self._scenario.settings.dispatch, self._electorate
        self._newcomers += electorate.enrol(task.owners)
        pool = LocalContest(
            electorate, period.index, np.flatnonzero(period.enrolled[:, slot]).tolist()
        )
        problem, seed = SlotProblem(self.flow, task), int(self._rng.integers(2**63))
        search = Breeding(settings, len(pool.voters))
        islands = [Island(member, problem, search, seed) for member in pool.voters]
        hold_contest(islands, pool, settings.rounds)
        winner = decide(problem, pool.entries, self._confirm)

        if winner is None:
            self.note_infeasible(period, slot)
        entries, flags = tuple(pool.entries), tuple(pool.flags)
        self._transcripts.append(
            Transcript(slot, task.to_bytes(), task.bids, entries, flags, winner)
        )
        return Decided(task, task.set_points(problem.genes_of(winner)))

    def conclude(self) -> HeldContests | None:
        """Hand the period's contests over to whoever keeps the ledger, and forget them."""
        if not self._transcripts:
            return None
        rounds = self._scenario.settings.dispatch.rounds
        held = HeldContests(rounds, tuple(self._newcomers), tuple(self._transcripts))
        self._transcripts, self._newcomers = [], []
        return held

    def note_infeasible(self, period: Period, slot: int) -> None:
        self.infeasible += 1
        if self.infeasible == 1:
            _LOG.warning(
                "%s: no setting keeps the feeder within its limits. In each such slot no bid is "
                "taken, and the surplus is cut off only if that breaks the limits less",
                moment(period.timeline.local(slot, self._scenario.settings.timezone)),
            )
