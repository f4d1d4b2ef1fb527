"""GenomePool's rules, in memory. A simulation plays by them, and the audit checks by them."""

from collections import defaultdict
from collections.abc import Iterable

from commonwatt.model.dispatch import Entry, Flag
from commonwatt.model.timeline import DAY_SECONDS


class Electorate:
    """The islands, and which of them are banned. It outlasts contests."""

    def __init__(self, period_seconds: int) -> None:
        self.islands: list[int] = []
        self._ban_periods = -(-DAY_SECONDS // period_seconds)
        self._free_from: dict[int, int] = {}

    def enrol(self, members: Iterable[int]) -> list[int]:
        """Return those that were no islands yet."""
        new = sorted(set(members).difference(self.islands))
        self.islands += new
        return new

    def free_from(self, member: int) -> int:
        """The first period after its last ban."""
        return self._free_from.get(member, 0)

    def may_play(self, member: int, period: int) -> bool:
        return member in self.islands and period >= self.free_from(member)

    def ban(self, member: int, period: int) -> None:
        """For the rest of this period, and a day's periods after it."""
        self._free_from[member] = period + 1 + self._ban_periods


class LocalContest:
    """One contest. `post` and `flag` say whether the contract would have taken the message."""

    def __init__(self, electorate: Electorate, period: int, members: Iterable[int]) -> None:
        """`members` belong to the community in the contest's slot."""
        self.entries: list[Entry] = []
        self.flags: list[Flag] = []
        self._electorate, self._period, self.members = electorate, period, set(members)
        self._posted: set[tuple[int, int]] = set()
        self._flaggers: dict[tuple[int, int], set[int]] = defaultdict(set)

    @property
    def voters(self) -> list[int]:
        """The islands, banned or not."""
        return [member for member in self._electorate.islands if member in self.members]

    def post(self, entry: Entry) -> bool:
        """Each author has one place in each round, so nobody can crowd another out."""
        place = (entry.round, entry.author)
        if place in self._posted or not self._may_play(entry.author):
            return False
        self._posted.add(place)
        self.entries.append(entry)
        return True

    def flag(self, flag: Flag) -> bool:
        """More than half of all islands must flag one entry to ban its author."""
        place = (flag.round, flag.author)
        playing = self._may_play(flag.flagger) and self._may_play(flag.author)
        if not playing or place not in self._posted or flag.flagger in self._flaggers[place]:
            return False
        self._flaggers[place].add(flag.flagger)
        self.flags.append(flag)
        if 2 * len(self._flaggers[place]) > len(self.voters):
            self._electorate.ban(flag.author, self._period)
        return True

    def _may_play(self, member: int) -> bool:
        return member in self.members and self._electorate.may_play(member, self._period)
