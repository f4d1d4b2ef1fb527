"""What every part of an agent knows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from commonwatt.household.bidding import Bidder
from commonwatt.inputs.household import HouseholdSettings
from commonwatt.ledger.state.terms import Meter
from commonwatt.live.runtime.messages import RULES, Rules, Storage
from commonwatt.live.runtime.peers import OPERATOR, Peers
from commonwatt.live.runtime.services import Services
from commonwatt.live.runtime.view import View
from commonwatt.model.units import MAX_WH, Bools, Floats, Ints


@dataclass(frozen=True)
class Expectation:
    """What a household has announced for some slots, without its thermostats."""

    net_wh: Ints
    traded_wh: Ints
    has_rooms: bool


@dataclass(frozen=True)
class Neighbourhood:
    """By member, this household among them."""

    net_wh: Mapping[int, Ints]
    """With every battery at rest."""
    batteries: Mapping[int, Storage]


@dataclass(frozen=True)
class Home:
    settings: HouseholdSettings
    services: Services
    peers: Peers

    @property
    def number(self) -> int:
        return self.peers.number

    @property
    def view(self) -> View:
        return self.services.view

    @property
    def market(self) -> str:
        return self.view.mirror.description.market

    @property
    def is_admitted(self) -> bool:
        """False while the blocks that were read end before the member's admission."""
        return self.number < len(self.view.mirror.members)

    @property
    def meter(self) -> Meter:
        return self.view.mirror.members[self.number].meter

    @property
    def rules(self) -> Rules:
        return self.peers.latest(RULES, OPERATOR) or Rules()

    @property
    def grid_range_wh(self) -> tuple[float, float]:
        least, most = self.rules.grid_min_wh, self.rules.grid_max_wh
        return -np.inf if least is None else least, np.inf if most is None else most

    @property
    def bidder(self) -> Bidder:
        return Bidder.of(self.settings.prices, self.meter.capacity_wh)

    def enrolled(self, period: int) -> Bools:
        return np.asarray(self.view.mirror.enrolled(period)[self.number])

    def traded(self, period: int) -> tuple[Ints, Floats]:
        """For each slot: what it has bought, less what it has sold, and at what mean price."""
        trades, slots = self.view.mirror.trades(period), self.view.terms.period_slots
        own = trades.where((trades.buyer == self.number) | (trades.seller == self.number))
        signed_wh = np.where(own.buyer == self.number, own.wh, -own.wh)
        traded_wh = np.bincount(own.slot, signed_wh, slots)
        paid_nano = np.bincount(own.slot, signed_wh * own.price_micro.astype(np.float64), slots)
        return traded_wh.astype(np.int64), paid_nano / np.where(traded_wh == 0, 1, traded_wh)


def as_message(energy_wh: Ints) -> list[int]:
    """Within what a meter can state, which is all that neighbours take."""
    return np.clip(energy_wh, -MAX_WH, MAX_WH).tolist()  # type: ignore[no-any-return]
