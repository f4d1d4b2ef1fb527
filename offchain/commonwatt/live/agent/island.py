"""One household's island in the contests of the coming period."""

from collections.abc import Iterator
from functools import partial

from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.state.genome_mirror import Contest, GenomeMirror
from commonwatt.ledger.state.genomes import Opened
from commonwatt.live.agent.home import Home
from commonwatt.live.runtime.loop import pause
from commonwatt.live.runtime.outbox import Job
from commonwatt.markets.dispatch.island import Breeding, Island
from commonwatt.markets.dispatch.on_ledger import problem_of
from commonwatt.model.dispatch import Entry, Flag


class IslandPlayer:
    """Its populations are not journalled. After a restart they are bred anew from the ledger."""

    def __init__(self, home: Home) -> None:
        self._home, self._view = home, home.view
        self._pool = GenomePool(home.view.deployment, {home.number: home.services.key})
        self._islands: dict[Opened, tuple[Island, int]] = {}
        """Each with the last round that it has played."""
        self._moves: dict[tuple[int, int], list[Call]] = {}
        """By period and round: what is still to be sent."""
        self._is_playing = False

    def act(self) -> None:
        period, contests, round_ = self._due()
        self._islands = {on: kept for on, kept in self._islands.items() if on.period == period}
        due = [one for one in contests if round_ > self._islands.get(one.opened, (None, -1))[1]]
        if due and not self._is_playing:
            self._home.services.loop.start("the contest", self._play(period, due, round_))

    def jobs(self) -> Iterator[Job]:
        period, _, round_ = self._due()
        if calls := self._moves.get((period, round_)):
            yield Job(f"play round {round_} of period {period}", partial(self._send, calls))

    def _due(self) -> tuple[int, list[Contest], int]:
        """The coming period, the contests that it may play in now, and their round."""
        period, book = self._view.period + 1, GenomeMirror(self._view.mirror)
        contests = list(book.contests(period).values())
        round_ = contests[0].clock.round_at(self._view.now) if contests else None
        if round_ is None or not book.may_play(self._home.number, period):
            return period, [], -1
        enrolled = self._home.enrolled(period)
        return period, [one for one in contests if enrolled[one.opened.slot]], round_

    async def _play(self, period: int, contests: list[Contest], round_: int) -> None:
        flags: list[tuple[Opened, Flag]] = []
        entries: list[tuple[Opened, Entry]] = []
        self._is_playing = True
        try:
            for contest in contests:
                opened = contest.opened
                island, played = self._islands.get(opened) or (self._new_island(contest), 0)
                self._islands[opened] = (island, round_)
                news = [entry for entry in contest.entries if played <= entry.round < round_]
                flags += [(opened, flag) for flag in island.review(news)]
                if round_ < opened.rounds and (entry := island.evolve(round_)):
                    entries.append((opened, entry))
                # A day may have many contests, and the devices must be steered meanwhile.
                self._home.services.loop.wake()
                await pause()
        finally:
            self._is_playing = False
        # A genome is late once its round is over, and a flag is not.
        calls = self._pool.post(entries) + self._pool.flag(flags)
        self._moves = {(period, round_): self._moves.get((period, round_), []) + calls}

    def _new_island(self, contest: Contest) -> Island:
        book = GenomeMirror(self._view.mirror)
        search = Breeding(self._home.rules.dispatch, len(book.islands()))
        seed = int.from_bytes(contest.opened.digest[:8])
        return Island(self._home.number, problem_of(book, contest), search, seed)

    def _send(self, calls: list[Call]) -> None:
        while calls:
            self._home.services.send(calls[:1])
            del calls[0]
