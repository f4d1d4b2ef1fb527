"""What a household expects to pay or earn if it leaves its energy to the pool."""

from dataclasses import dataclass

import numpy as np

from commonwatt.household.forecast import usual_day
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import Floats, Ints

# Prices are remembered by their place in the tariff band, so that tariffs may change.
_BAND = 10_000


@dataclass(frozen=True)
class PoolPrices:
    """For each slot. The buyer's price includes the fee."""

    buy_micro: Ints
    sell_micro: Ints
    from_grid: Floats
    """The share of pooled import that the grid supplies."""
    to_grid: Floats
    """The share of pooled export that the grid takes."""


class PoolPriceHistory:
    """The pool's prices in settled slots, which are public."""

    def __init__(self, slots: int, slots_per_day: int, seller_share: int) -> None:
        self._places = np.zeros((2, slots), np.int64)
        self._seen = np.zeros((2, slots), np.bool_)
        self._slots_per_day = slots_per_day
        self._balanced_place = _BAND * seller_share // 100

    def remember(self, span: slice, tariff: Tariff, buy_micro: Ints, sell_micro: Ints) -> None:
        width = tariff.ceiling_micro - tariff.floor_micro
        prices = np.stack((buy_micro - tariff.fee_micro, sell_micro))
        self._places[:, span] = (prices - tariff.floor_micro) * _BAND // np.maximum(width, 1)
        self._seen[:, span] = width > 0

    def expect(self, settled: int, span: slice, tariff: Tariff) -> PoolPrices:
        """From the slots before `settled`. With nothing to go by, it expects the grid's prices."""
        places, informed = usual_day(
            self._places[:, :settled],
            self._seen[:, :settled],
            np.arange(span.start, span.stop),
            self._slots_per_day,
        )
        places = np.where(informed, places, [[_BAND], [0]])
        width = tariff.ceiling_micro - tariff.floor_micro
        buy, sell = tariff.floor_micro + np.rint(places * width / _BAND).astype(np.int64)
        # The grid's share is what moves a price from the balanced one to the band's edge.
        above, below = places[0] - self._balanced_place, self._balanced_place - places[1]
        return PoolPrices(
            np.where(tariff.is_open, buy + tariff.fee_micro, tariff.import_micro),
            np.where(tariff.is_open, sell, tariff.export_micro),
            np.clip(above / max(_BAND - self._balanced_place, 1), 0, 1),
            np.clip(below / max(self._balanced_place, 1), 0, 1),
        )
