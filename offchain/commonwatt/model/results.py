"""A settled stretch of time: what a run and a ledger both come to, and what reports show."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.model.readings import Readings
from commonwatt.model.rule import Bills, Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Trades
from commonwatt.model.units import Bools

_BySlot = TypeVar("_BySlot", Bills, Readings, Tariff)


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

    @property
    def missing(self) -> Bools:
        """[member, slot]: a reading is owed and absent."""
        return self.enrolled & ~self.readings.present


def join_slots(parts: Sequence[_BySlot]) -> _BySlot:
    """Consecutive stretches of time, as one."""
    return type(parts[0])(
        *(
            np.concatenate([getattr(part, field.name) for part in parts], axis=-1)
            for field in fields(parts[0])
        )
    )
