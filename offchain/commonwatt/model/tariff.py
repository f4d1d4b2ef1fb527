"""The grid's prices, the community's fee, and its price for shared energy."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field

import numpy as np

from commonwatt.model.units import MAX_PRICE_MICRO, Bools, Ints

NOT_FIXED = -MAX_PRICE_MICRO - 1
"""Stands in `shared_micro` where the rule sets the price. It is the least int40, and no price."""


@dataclass(frozen=True)
class Tariff:
    """One value for each slot."""

    import_micro: Ints
    export_micro: Ints
    fee_micro: Ints
    """On each shared kWh. A negative fee is a premium."""
    shared_micro: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The pool's fixed price. Left out, it is `NOT_FIXED` in every slot."""

    def __post_init__(self) -> None:
        if not self.shared_micro.size:
            object.__setattr__(self, "shared_micro", np.full(len(self.fee_micro), NOT_FIXED))

    @classmethod
    def flat(
        cls,
        slots: int,
        import_micro: int,
        export_micro: int,
        fee_micro: int = 0,
        shared_micro: int = NOT_FIXED,
    ) -> "Tariff":
        prices = (import_micro, export_micro, fee_micro, shared_micro)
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
    def is_fixed(self) -> Bools:
        """Whether the tariff states the pool's price."""
        return np.asarray(self.shared_micro != NOT_FIXED)

    @property
    def is_open(self) -> Bools:
        """Whether energy is shared."""
        return self.is_fixed | (self.ceiling_micro >= self.floor_micro)

    @property
    def is_outside_band(self) -> Bools:
        """Whether a fixed price leaves sellers or buyers worse off than the grid's would."""
        price = self.shared_micro
        return self.is_fixed & ((price < self.floor_micro) | (price > self.ceiling_micro))

    def at(self, slots: slice | Ints) -> "Tariff":
        return Tariff(*(prices[slots] for prices in vars(self).values()))
