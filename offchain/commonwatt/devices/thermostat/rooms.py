"""The thermal model. Power is electric and signed: positive heats, negative cools."""

from typing import NamedTuple

import numpy as np
from numba import njit

from commonwatt.model.units import Floats, Ints


class Rooms(NamedTuple):
    """Arrays of [room]. These are tuples, not dataclasses, so that numba can read them.

    Over one stage, `next = retention × room + (1 − retention) × outdoor + gain × power`.
    """

    retention: Floats
    gain_c_per_w: Floats
    least_w: Floats
    most_w: Floats
    setpoint_c: Floats
    band_c: Floats

    def only(self, kept: Ints) -> "Rooms":
        return Rooms(*(column[kept] for column in self))

    def advance(self, room_c: Floats, outdoor_c: float, power_w: Floats | Ints | float) -> Floats:
        """The temperatures one stage later."""
        drifted_c = self.retention * room_c + (1 - self.retention) * outdoor_c
        return drifted_c + self.gain_c_per_w * power_w

    def path_c(self, room_c: Floats, outdoor_c: Floats, power_w: Floats) -> Floats:
        """[room, stage]: the temperature at the end of each stage."""
        path_c = np.empty_like(power_w)
        for stage, outside_c in enumerate(outdoor_c):
            room_c = path_c[:, stage] = self.advance(room_c, outside_c, power_w[:, stage])
        return path_c

    def hold_w(self, room_c: Floats, outdoor_c: Floats) -> Floats:
        """[room, stage]: the whole watts that keep each room as near its set point as it can be."""
        return _hold_w(self, np.array(room_c, np.float64), np.array(outdoor_c, np.float64))

    def command_w(self, room_c: Floats, outdoor_c: float, wanted_w: Floats) -> Ints:
        """The whole watts to run at now: the nearest to `wanted_w` that keep the band."""
        to_setpoint_w = (self.setpoint_c - self.advance(room_c, outdoor_c, 0)) / self.gain_c_per_w
        # A band narrower than one watt's effect could hold no whole number.
        leeway_w = np.maximum(self.band_c / self.gain_c_per_w, 0.5)
        lowest_w, highest_w = np.ceil(to_setpoint_w - leeway_w), np.floor(to_setpoint_w + leeway_w)
        comfortable_w = np.minimum(np.maximum(np.rint(wanted_w), lowest_w), highest_w)
        return np.minimum(np.maximum(comfortable_w, self.least_w), self.most_w).astype(np.int64)


@njit(cache=True)
def _hold_w(rooms: Rooms, start_c: Floats, outdoor_c: Floats) -> Floats:
    power_w = np.empty((len(start_c), len(outdoor_c)))
    for room, room_c in enumerate(start_c):
        retention, gain_c_per_w = rooms.retention[room], rooms.gain_c_per_w[room]
        for stage, outside_c in enumerate(outdoor_c):
            drifted_c = retention * room_c + (1 - retention) * outside_c
            wanted_w = np.rint((rooms.setpoint_c[room] - drifted_c) / gain_c_per_w)
            power_w[room, stage] = min(max(wanted_w, rooms.least_w[room]), rooms.most_w[room])
            room_c = drifted_c + gain_c_per_w * power_w[room, stage]
    return power_w
