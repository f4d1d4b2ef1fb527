"""The genome pool's state, read from a mirror. Like the mirror, it checks nothing."""

from dataclasses import dataclass
from typing import TypeVar

from commonwatt.ledger.state import genomes
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import GenomeRecord
from commonwatt.model.dispatch import Bid, ContestClock, Entry, Flag

_Record = TypeVar("_Record", bound=GenomeRecord)


@dataclass(frozen=True)
class Contest:
    opened: genomes.Opened
    clock: ContestClock
    entries: list[Entry]
    flags: list[Flag]
    closed: bool
    winner: Entry | None
    """None while it is open, and where the safe setting was used."""


@dataclass(frozen=True)
class GenomeMirror:
    mirror: Mirror

    def networks(self) -> dict[int, bytes]:
        """By version. The latest is the last."""
        return {one.version: one.network for one in self._records(genomes.NetworkPublished)}

    def islands(self) -> list[int]:
        return [one.member for one in self._records(genomes.Enrolled)]

    def may_play(self, member: int, period: int) -> bool:
        """Whether it is an island, and not banned."""
        bans = self._records(genomes.Banned)
        banned = any(ban.member == member and period < ban.free_from for ban in bans)
        return member in self.islands() and not banned

    def bids(self, period: int) -> list[Bid]:
        return [one.bid for one in self._records(genomes.BidPlaced, period)]

    def contests(self, period: int) -> dict[int, Contest]:
        """By slot."""
        return {one.slot: self._contest(one) for one in self._records(genomes.Opened, period)}

    def _contest(self, opened: genomes.Opened) -> Contest:
        def of_slot(kind: type[_Record]) -> list[_Record]:
            found = self._records(kind, opened.period)
            return [one for one in found if getattr(one, "slot", None) == opened.slot]

        entries = [one.entry for one in of_slot(genomes.Posted)]
        named = [(one.round, one.member) for one in of_slot(genomes.Closed)]
        return Contest(
            opened,
            ContestClock(self.mirror.terms.schedule, opened.period, opened.rounds),
            entries,
            [one.flag for one in of_slot(genomes.Flagged)],
            closed=bool(named),
            winner=next((entry for entry in entries if entry[:2] in named), None),
        )

    def _records(self, kind: type[_Record], period: int | None = None) -> list[_Record]:
        return [one for one in self.mirror.genome_records.get(period, ()) if isinstance(one, kind)]
