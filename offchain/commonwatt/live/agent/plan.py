"""A period's plan and its sealed order, as the journal keeps them."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from commonwatt.ledger.state.fields import Blob
from commonwatt.live.runtime.journal import Journal
from commonwatt.model.dispatch import Bid
from commonwatt.model.units import Ints

_NOTE = "plan"


class Kept(BaseModel):
    model_config = ConfigDict(frozen=True)


class Order(Kept):
    """Without its salt a commitment cannot be opened, and its member sits out a period."""

    row: Blob
    salt: Blob
    buys: bool


class Bidding(Kept):
    own_wh: int
    strategy: int
    bid: Bid | None


class RoomsPlan(Kept):
    start: int
    room_c: list[list[float]]
    """[room, stage]: where each room is meant to be as the stage ends."""


class Plan(Kept):
    """Lists run over the period's slots. A positive load is drawn."""

    forecast_wh: list[int]
    generator_wh: list[int]
    rooms_wh: list[int]
    battery_wh: list[int]
    pool_buy_micro: list[int]
    pool_sell_micro: list[int]
    rooms: RoomsPlan | None
    bidding: Bidding | None
    order: Order | None

    @property
    def net_wh(self) -> Ints:
        loads = (self.forecast_wh, self.generator_wh, self.rooms_wh, self.battery_wh)
        return np.asarray(np.sum(loads, axis=0), np.int64)

    def keep(self, journal: Journal, period: int) -> None:
        journal.keep(_NOTE, self, period)


def plan_of(journal: Journal, period: int) -> Plan | None:
    return journal.note(_NOTE, Plan, period) if period >= 0 else None
