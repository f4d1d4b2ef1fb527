"""A period's plan and its sealed order, as the journal keeps them."""

from typing import Any, Self

import numpy as np
from pydantic import BaseModel

from commonwatt.household.plan import Plan
from commonwatt.ledger.state.fields import Blob
from commonwatt.live.runtime.journal import Journal
from commonwatt.model.dispatch import Bid

_NOTE = "plan"


class Order(BaseModel):
    """Without its salt a commitment cannot be opened, and its member sits out a period."""

    row: Blob
    salt: Blob
    buys: bool


class StoredPlan(BaseModel):
    forecast_wh: list[int]
    device_wh: dict[str, list[int]]
    notes: dict[str, Any]
    bid: Bid | None
    is_firm: bool
    order: Order | None

    @classmethod
    def of(cls, plan: Plan, order: Order | None) -> Self:
        return cls(
            forecast_wh=plan.forecast_wh[0].tolist(),
            device_wh={name: load_wh[0].tolist() for name, load_wh in plan.device_wh.items()},
            notes={name: note.tolist() for name, note in plan.notes.items()},
            bid=next(iter(plan.bids), None),
            is_firm=plan.is_firm,
            order=order,
        )

    @property
    def plan(self) -> Plan:
        return Plan(
            np.array([self.forecast_wh]),
            {name: np.array([load_wh]) for name, load_wh in self.device_wh.items()},
            notes={name: np.array(note) for name, note in self.notes.items()},
            bids=(self.bid,) if self.bid else (),
            is_firm=self.is_firm,
        )

    def keep(self, journal: Journal, period: int) -> None:
        journal.keep(_NOTE, self, period)


def stored_plan(journal: Journal, period: int) -> StoredPlan | None:
    return journal.note(_NOTE, StoredPlan, period) if period >= 0 else None
