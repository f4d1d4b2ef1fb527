"""A settled stretch of time: what a run and a ledger both come to, and what reports show."""

from dataclasses import dataclass, fields
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.model.readings import Readings
from commonwatt.model.rule import Bills, Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Trades
from commonwatt.model.units import Bools, Ints, Money


@dataclass(frozen=True)
class Results:
    """Every array runs over `members` and `timeline`, and so do the trades' indices."""

    name: str
    zone: ZoneInfo
    currency: str
    market: str
    rule: Rule
    members: tuple[str, ...]
    timeline: Timeline
    enrolled: Bools
    """[member, slot]: whether the member belongs to the community in that slot."""
    tariff: Tariff
    readings: Readings
    trades: Trades
    bills: Bills
    share_bp: Ints | None = None
    """[member, slot]: the shares of the static key."""
    estimated: Bools | None = None
    """[member, slot]: the readings that their source marks as estimates. No ledger tells."""

    @property
    def missing(self) -> Bools:
        """[member, slot]: a reading is owed and absent."""
        return self.enrolled & ~self.readings.present


class Joiner:
    """Consecutive periods as one. It fills in place: joining at the end would hold a year twice."""

    def __init__(self, slots: int) -> None:
        self._slots, self._filled = slots, 0
        self._by_slot: dict[str, Money] = {}
        self._trades: list[Trades] = []
        self._delivered_wh: list[Ints] = []

    def add(self, readings: Readings, trades: Trades, bills: Bills) -> None:
        span = slice(self._filled, self._filled + len(bills.shared_wh))
        self._filled = span.stop
        # A period without an allocation leaves its slots not allocated.
        stated = {name: part for name, part in vars(readings).items() if part is not None}
        arrays = stated | vars(bills)
        self._trades.append(trades.shifted(span.start))
        self._delivered_wh.append(arrays.pop("delivered_wh"))
        for name, part in arrays.items():
            whole = self._by_slot.get(name)
            if whole is None:
                whole = np.zeros((*part.shape[:-1], self._slots), part.dtype)
            # One period's money may need Python's integers where the others' did not.
            whole = self._by_slot[name] = whole.astype(np.result_type(whole, part), copy=False)
            whole[..., span] = part

    def joined(self) -> tuple[Readings, Trades, Bills]:
        arrays: dict[str, Money] = self._by_slot | {
            "delivered_wh": np.concatenate(self._delivered_wh)
        }
        return (
            Readings(**{f.name: arrays[f.name] for f in fields(Readings) if f.name in arrays}),
            Trades.join(self._trades),
            Bills(*(arrays[field.name] for field in fields(Bills))),
        )
