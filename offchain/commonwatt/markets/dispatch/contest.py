"""A contest between islands, and what comes of it."""

from collections.abc import Callable, Sequence
from typing import Protocol

from commonwatt.grid.network import Complexes
from commonwatt.markets.dispatch.pool import LocalContest
from commonwatt.markets.dispatch.problem import Problem, is_cheaper
from commonwatt.model.dispatch import Entry, Flag

Confirm = Callable[[Complexes], bool]
"""An independent power flow's word that the connections' loads are within the limits."""


class Contestant(Protocol):
    def review(self, entries: Sequence[Entry]) -> list[Flag]: ...

    def evolve(self, round_: int) -> Entry | None: ...


def hold_contest(islands: Sequence[Contestant], pool: LocalContest, rounds: int) -> None:
    """All islands in this process. It ends early once they agree, or none has anything better."""
    news: list[Entry] = []
    for round_ in range(rounds + 1):
        for island in islands:
            for flag in island.review(news):
                pool.flag(flag)
        claims = [entry.cost_nano for entry in news]
        agreed = len(claims) == len(islands) > 1 and not is_cheaper(min(claims), max(claims))
        if round_ == rounds or agreed or (pool.entries and not news):
            return
        for island in islands:
            if entry := island.evolve(round_):
                pool.post(entry)
        news = [entry for entry in pool.entries if entry.round == round_]


def decide(problem: Problem, entries: Sequence[Entry], confirm: Confirm) -> Entry | None:
    """The cheapest true entry that `confirm` agrees with. No claim is taken on trust."""
    for entry in problem.ranked(entries):
        if confirm(problem.load_va(problem.genes_of(entry)[None])[0]):
            return entry
    return None
