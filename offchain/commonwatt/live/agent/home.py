"""What every part of an agent knows."""

from dataclasses import dataclass

import numpy as np

from commonwatt.household.messages import OPERATOR, RULES, SharedSettings
from commonwatt.inputs.household import HouseholdSettings
from commonwatt.ledger.state.terms import Meter
from commonwatt.live.runtime.peers import Peers
from commonwatt.live.runtime.services import Services
from commonwatt.live.runtime.view import View
from commonwatt.model.units import Bools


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
    def is_island(self) -> bool:
        return self.view.deployment.has_genome_pool and self.settings.joins_contests

    @property
    def is_admitted(self) -> bool:
        """False while the blocks that were read end before the member's admission."""
        return self.number < len(self.view.mirror.members)

    @property
    def meter(self) -> Meter:
        return self.view.mirror.members[self.number].meter

    @property
    def rules(self) -> SharedSettings:
        return self.peers.latest(RULES, OPERATOR) or SharedSettings()

    def enrolled(self, period: int) -> Bools:
        return np.asarray(self.view.mirror.enrolled(period)[self.number])
