"""Roth-Erev learning: a generator's owner bids more often what has paid it."""

from dataclasses import dataclass

import numpy as np

from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.model.dispatch import CostCurve

_MARK_UPS, _SLOPES = 10, 5
STRATEGIES = _MARK_UPS * _SLOPES
# Without a floor, a long spell with no profit would let the first lucky bid take over for good.
_LEAST_PROPENSITY = 0.01


def mark_up_percent(strategy: int) -> tuple[int, int]:
    """The flat and the rising share."""
    flat, rising = divmod(strategy, _SLOPES)
    return 100 * flat // _MARK_UPS, 100 * rising // _SLOPES


def marked_up(cost: CostCurve, strategy: int, max_wh: int, ceiling_micro: int) -> CostCurve:
    """The curve that a strategy asks. Strategy 0 asks the cost, and none asks less.

    Of the room between the cost and the ceiling, a strategy adds a share to the linear coefficient,
    and a share of the rest, reached at full output, to the quadratic one.
    """
    flat_percent, rising_percent = mark_up_percent(strategy)
    room_micro = max(ceiling_micro - cost.average_micro(max_wh), 0)
    flat_micro = room_micro * flat_percent // 100
    rising_micro = (room_micro - flat_micro) * rising_percent // 100
    return CostCurve(
        cost.fixed_nano,
        cost.linear_micro + flat_micro,
        cost.quadratic_pico + 1000 * rising_micro // max_wh,
    )


@dataclass(frozen=True)
class Propensities:
    """All that a learner knows."""

    propensities: tuple[float, ...] = (1.0,) * STRATEGIES
    best_profit_nano: int = 1


class Learner:
    def __init__(
        self,
        settings: DispatchSettings,
        rng: np.random.Generator,
        memory: Propensities | None = None,
    ) -> None:
        self.settings, self._rng = settings, rng
        self.memory = memory or Propensities()

    def choose(self) -> int:
        reach = np.cumsum(self.memory.propensities)
        return int(reach.searchsorted(self._rng.random() * reach[-1]))

    def learn(self, strategy: int, profit_nano: int) -> None:
        """A loss earns nothing: subtracted, it could make a propensity negative."""
        # Counted in the best profit so far, a small unit learns as fast as a large one.
        best_nano = max(self.memory.best_profit_nano, profit_nano)
        reward = max(profit_nano, 0) / best_nano
        experimentation = self.settings.experimentation
        gain = np.full(STRATEGIES, reward * experimentation / (STRATEGIES - 1))
        gain[strategy] = reward * (1 - experimentation)
        faded = (1 - self.settings.recency) * np.array(self.memory.propensities)
        self.memory = Propensities(
            tuple(np.maximum(faded + gain, _LEAST_PROPENSITY).tolist()), best_nano
        )
