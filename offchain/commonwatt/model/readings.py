"""What the meters measured, and what the grid operator allocated of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from commonwatt.model.units import Bools, Ints

ROUNDING_WH = 1
"""By this much, two downloads of the same day can differ in a slot."""


@dataclass(frozen=True)
class Readings:
    """Arrays of [member, slot]. Where a reading is not `present`, all its energies are 0.

    The last three are the grid operator's allocation. They are all None if no file carries one.
    """

    import_wh: Ints
    export_wh: Ints
    present: Bools
    shared_in_wh: Ints | None = None
    """The part of the import that came from the community."""
    shared_out_wh: Ints | None = None
    """The part of the export that went to the community."""
    allocated: Bools | None = None
    """False where the reading is missing or its allocation is still to come. Both parts are 0
    there. A direction in which nothing flowed needs no allocation."""

    @classmethod
    def missing(cls, members: int, slots: int) -> "Readings":
        shape = (members, slots)
        return cls(np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros(shape, np.bool_))

    @classmethod
    def of_member(
        cls,
        import_wh: Sequence[int],
        export_wh: Sequence[int],
        missing: list[int],
        shared_in_wh: Sequence[int],
        shared_out_wh: Sequence[int],
    ) -> "Readings":
        """From lists by slot, and the slots with no reading. The last two may both be empty."""
        imported_wh, exported_wh = np.array([[import_wh], [export_wh]], np.int64)
        present = np.ones(imported_wh.shape, np.bool_)
        present[0, missing] = False
        if not shared_in_wh:
            return cls(imported_wh, exported_wh, present)
        taken_wh, given_wh = np.array([[shared_in_wh], [shared_out_wh]], np.int64)
        return cls(imported_wh, exported_wh, present, taken_wh, given_wh, present)

    @property
    def net_wh(self) -> Ints:
        """Import less export."""
        return self.import_wh - self.export_wh

    @property
    def allocation_wh(self) -> tuple[Ints, Ints]:
        """What was allocated to each member and from it. With no allocation, that is nothing."""
        if self.shared_in_wh is None or self.shared_out_wh is None:
            return np.zeros_like(self.import_wh), np.zeros_like(self.export_wh)
        return self.shared_in_wh, self.shared_out_wh

    def window(self, first: int, stop: int) -> "Readings":
        """A view of some slots."""
        return self._each(lambda array: array[:, first:stop])

    def only(self, kept: Bools) -> "Readings":
        """The same, with every reading outside `kept` missing."""
        return self._each(lambda array: array * kept)

    def with_members(self, count: int, present: bool) -> "Readings":
        """The same with `count` more members, whose readings are all zero, or else all missing."""
        rows = ((0, count), (0, 0))
        return self._each(
            lambda array: np.pad(array, rows, constant_values=present and array.dtype == np.bool_)
        )

    def beyond_cap_wh(self, export_cap_wh: Ints, solar_wh: Ints) -> Ints:
        """What an inverter cuts to keep a cap on the net export. It has only `solar_wh` to cut."""
        return np.asarray(np.clip(-self.net_wh - export_cap_wh, 0, solar_wh))

    def with_load(self, load_wh: Ints) -> "Readings":
        """The readings with a device behind each meter: positive draws, negative feeds.

        A draw uses up the export before it adds to the import, and a feed the other way round.
        An allocation stays as it is, but for the part of it that no longer flows.
        """
        draw, feed = np.maximum(load_wh, 0), np.maximum(-load_wh, 0)
        from_export = np.minimum(draw, self.export_wh)
        to_import = np.minimum(feed, self.import_wh)
        import_wh = self.import_wh + draw - from_export - to_import
        export_wh = self.export_wh + feed - to_import - from_export
        return replace(
            self,
            import_wh=import_wh,
            export_wh=export_wh,
            shared_in_wh=_at_most(self.shared_in_wh, import_wh),
            shared_out_wh=_at_most(self.shared_out_wh, export_wh),
        ).only(self.present)

    def _each(self, change: Callable[[Any], Any]) -> "Readings":
        arrays = {name: array for name, array in vars(self).items() if array is not None}
        return Readings(**{name: change(array) for name, array in arrays.items()})


def _at_most(shared_wh: Ints | None, flow_wh: Ints) -> Ints | None:
    return None if shared_wh is None else np.minimum(shared_wh, flow_wh)
