"""What the records say of one period."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from commonwatt.ledger.state import cells
from commonwatt.ledger.state.records import Tally
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Bills, Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Trades
from commonwatt.model.unit_prices import settle_at
from commonwatt.model.units import Ints


@dataclass(frozen=True)
class Settling:
    """All that the contract needs to settle a period, or to carry on from `next_part`."""

    period: int
    tariff: Tariff
    reading_rows: tuple[bytes | None, ...]
    """One for every member: None where nothing was posted."""
    trades: Trades
    first_rows: tuple[tuple[int, bytes], ...] = ()
    """Each member's first posting, in the order in which they arrived."""
    previous: Tally = field(default_factory=Tally.empty)
    next_part: int = 0
    carried: Tally = field(default_factory=Tally.empty)
    shares: cells.Shares = ()
    allocated: bool = False
    """Whether the rows hold the grid operator's allocation."""
    gap_wh: Mapping[int, int] = field(default_factory=dict)
    """For each member that owes readings: the most that they could state."""
    totals_wh: Ints | None = None
    """In private books: the published totals, which set the prices."""

    def readings(self) -> Readings:
        missing = cells.missing_row(len(self.tariff.import_micro), self.allocated)
        return cells.unpack_readings([row or missing for row in self.reading_rows], self.allocated)

    def share_bp(self) -> Ints:
        """[member, slot]"""
        return cells.share_table(self.shares, len(self.reading_rows), len(self.tariff.import_micro))

    def bills(self, rule: Rule) -> Bills:
        if self.totals_wh is not None:
            return settle_at(rule, self.tariff, self.readings(), self.totals_wh)
        return settle(rule, self.tariff, self.readings(), self.trades, self.share_bp())


@dataclass(frozen=True)
class Version:
    """One finished settlement of a period."""

    time: int
    inputs: Settling
    tally: Tally


@dataclass
class PeriodState:
    tariff: Tariff | None = None
    shares: cells.Shares = ()
    published_at: int = 0
    tariff_corrected: bool = False
    seals: dict[int, tuple[bytes, bool]] = field(default_factory=dict)
    """By member: the seal, and whether the order may buy."""
    orders: dict[int, tuple[bytes, bytes]] = field(default_factory=dict)
    """By member: the salt and the row."""
    book_members: int | None = None
    """How many members there were when the clearing began."""
    trade_parts: list[Trades] = field(default_factory=list)
    readings: dict[int, tuple[int, bytes]] = field(default_factory=dict)
    """By member: the rank and the row of the reading in force."""
    first_rows: dict[int, bytes] = field(default_factory=dict)
    signers: dict[int, str] = field(default_factory=dict)
    """By member: who signed the reading in force."""
    owed_slots: dict[int, int] = field(default_factory=dict)
    """By member: the length of its membership here, when the contract last looked at it."""
    stated_slots: dict[int, int] = field(default_factory=dict)
    """By member: how many slots the reading in force has."""
    settling: Settling | None = None
    """A settlement that has begun and not finished."""
    versions: list[Version] = field(default_factory=list)
    revised: bool = False
    """A reading or the tariff has changed since the last settlement began."""
    finalised: bool = False
