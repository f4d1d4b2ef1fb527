"""What the meters measured."""

from dataclasses import dataclass

import numpy as np

from commonwatt.model.units import Bools, Ints


@dataclass(frozen=True)
class Readings:
    """Arrays of [member, slot]. Where a reading is not `present`, both energies are 0."""

    import_wh: Ints
    export_wh: Ints
    present: Bools

    @classmethod
    def missing(cls, members: int, slots: int) -> "Readings":
        shape = (members, slots)
        return cls(np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros(shape, np.bool_))

    @property
    def net_wh(self) -> Ints:
        """Import less export."""
        return self.import_wh - self.export_wh

    def window(self, first: int, stop: int) -> "Readings":
        """A view of some slots."""
        span = np.s_[:, first:stop]
        return Readings(self.import_wh[span], self.export_wh[span], self.present[span])

    def only(self, kept: Bools) -> "Readings":
        """The same, with every reading outside `kept` missing."""
        return Readings(self.import_wh * kept, self.export_wh * kept, self.present & kept)

    def with_load(self, load_wh: Ints) -> "Readings":
        """The readings with a device behind each meter: positive draws, negative feeds.

        A draw uses up the export before it adds to the import, and a feed the other way round.
        """
        draw, feed = np.maximum(load_wh, 0), np.maximum(-load_wh, 0)
        from_export = np.minimum(draw, self.export_wh)
        to_import = np.minimum(feed, self.import_wh)
        return Readings(
            self.import_wh + draw - from_export - to_import,
            self.export_wh + feed - to_import - from_export,
            self.present,
        ).only(self.present)
