"""A run's contests: held in memory, so that no chain can change a bill, and posted afterwards."""

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.grid.power_flow import PowerFlow
from commonwatt.markets.dispatch.contest import Confirm, decide, hold_contest
from commonwatt.markets.dispatch.island import Island, Search
from commonwatt.markets.dispatch.pool import Electorate, LocalContest
from commonwatt.markets.dispatch.task import SetPoints, SlotProblem, Task
from commonwatt.model.dispatch import Transcript
from commonwatt.reports.wording import moment
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Clearing, Period

if TYPE_CHECKING:
    from commonwatt.simulation.chain.replay import Replay

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Decided:
    set_points: SetPoints
    transcript: Transcript


@dataclass(frozen=True)
class GenomeExchange:
    rounds: int
    newcomers: tuple[int, ...]
    transcripts: tuple[Transcript, ...]

    def post(self, replay: "Replay", period: int) -> None:
        from commonwatt.simulation.chain.genome_replay import post_contests

        post_contests(replay, period, self.rounds, self.newcomers, self.transcripts)


class Contests:
    def __init__(self, scenario: Scenario, flow: PowerFlow, confirm: Confirm) -> None:
        self._scenario, self._flow, self._confirm = scenario, flow, confirm
        self._electorate = Electorate(scenario.schedule.period_seconds)
        self._rng = scenario.rng("islands")
        self._newcomers: list[int] = []
        self.decided: dict[int, Decided] = {}
        """By slot of the period being cleared."""
        self.held = 0
        self.infeasible = 0

    def set_up(self, replay: "Replay") -> None:
        from commonwatt.simulation.chain.genome_replay import publish

        publish(replay, self._flow.network)

    def hold(self, period: Period, slot: int, task: Task) -> SetPoints:
        """Every member that has ever owned a unit is an island."""
        settings, electorate = self._scenario.settings.dispatch, self._electorate
        self._newcomers += electorate.enrol(task.owners)
        pool = LocalContest(
            electorate, period.index, np.flatnonzero(period.enrolled[:, slot]).tolist()
        )
        problem, seed = SlotProblem(self._flow, task), int(self._rng.integers(2**63))
        search = Search(settings, len(pool.voters))
        islands = [Island(member, problem, search, seed) for member in pool.voters]
        hold_contest(islands, pool, settings.rounds)
        winner = decide(problem, pool.entries, self._confirm)

        self.held += 1
        if winner is None:
            self.note_infeasible(period, slot)
        transcript = Transcript(
            slot,
            task.to_bytes(),
            task.bids,
            tuple(pool.entries),
            tuple(pool.flags),
            winner,
        )
        self.decided[slot] = Decided(task.set_points(problem.genes_of(winner)), transcript)
        return self.decided[slot].set_points

    def conclude(self, clearing: Clearing) -> Clearing:
        """Hand the period's contests over to whoever keeps the ledger, and forget them."""
        if not self.decided:
            return clearing
        transcripts = tuple(decided.transcript for decided in self.decided.values())
        exchange = GenomeExchange(
            self._scenario.settings.dispatch.rounds, tuple(self._newcomers), transcripts
        )
        self.decided, self._newcomers = {}, []
        return replace(clearing, exchanges=(*clearing.exchanges, exchange))

    def note_infeasible(self, period: Period, slot: int) -> None:
        self.infeasible += 1
        if self.infeasible == 1:
            _LOG.warning(
                "%s: no setting keeps the feeder within its limits. In each such slot no bid is "
                "taken, and the surplus is cut off only if that breaks the limits less",
                moment(period.timeline.local(slot, self._scenario.settings.timezone)),
            )
