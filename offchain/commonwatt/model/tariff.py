"""The grid's prices and the community's fee."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from commonwatt.model.units import Bools, Ints


@dataclass(frozen=True)
class Tariff:
    """One value for each slot."""

    import_micro: Ints
    export_micro: Ints
    fee_micro: Ints

    @classmethod
    def flat(cls, slots: int, import_micro: int, export_micro: int, fee_micro: int = 0) -> "Tariff":
        prices = (import_micro, export_micro, fee_micro)
        return cls(*(np.full(slots, price, np.int64) for price in prices))

    @classmethod
    def join(cls, parts: Sequence["Tariff"]) -> "Tariff":
        return cls(*np.concatenate([astuple(part) for part in parts], axis=1))

    @property
    def floor_micro(self) -> Ints:
        """The lowest price of a trade: below it a seller prefers the grid."""
        return self.export_micro

    @property
    def ceiling_micro(self) -> Ints:
        """The highest price of a trade: above it a buyer, who adds the fee, prefers the grid."""
        return self.import_micro - self.fee_micro

    @property
    def is_open(self) -> Bools:
        return self.ceiling_micro >= self.floor_micro

    def at(self, slots: slice | Ints) -> "Tariff":
        return Tariff(self.import_micro[slots], self.export_micro[slots], self.fee_micro[slots])
