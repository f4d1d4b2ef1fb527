"""Inside the slot, rooms take up what the meters show beyond their slow forecast.

The game keeps its rooms in the inner part of their bands, and the correction uses the rest. The
game is shown each room as it would be without the correction, or it would undo that at once.
"""

import math
from collections.abc import Sequence

import numpy as np

from commonwatt.devices.thermostat.stages import rooms_of
from commonwatt.household.messages import Amount, Body, Size, Stream
from commonwatt.inputs.settings.thermostat import ThermostatSettings
from commonwatt.model.units import Bools, Floats, Ints

GAME_BAND = 0.4
"""The part of each band that the game may use."""
# A power that is held aims within this part of the band, so that a change in the weather does not
# force another before its time.
_HELD_BAND = 0.97
# A room gives back what it has stored for the correction in about this time.
_RETURN_HOURS = 6
# The rooms whose turn it is make up this much of what the others lack. At 1 they would swing.
_CATCH_UP = 0.6
# A surprise is expected to fade by a factor of e in this time, as a cloud passes.
_FADE_SECONDS = 1200
# A smaller change than this share of its rating is not worth moving a compressor for.
_DEAD_BAND = 0.03


class Standing(Body):
    """Where a household's rooms stand as a step begins. Watts are drawn."""

    size_w: Size
    """What the game has them draw, by which they share the correction."""
    free_w: Size
    """The same, of the rooms that may change now."""
    held_w: Amount
    """What the others draw beyond their own wish."""
    last_w: Amount
    """What all drew beyond it in the last step."""


ROOMS_STEP = Stream("rooms-step", Standing)


class Correction:
    """Arrays run over the own rooms. Their power is signed, as everywhere."""

    def __init__(
        self, units: Sequence[ThermostatSettings], step_seconds: int, hold_steps: int, turns: Ints
    ) -> None:
        """Each room changes only once in `hold_steps`, at a step that its turn sets."""
        self.rooms, self._held = (rooms_of(units, step_seconds * n) for n in (1, hold_steps))
        self._held = self._held._replace(band_c=_HELD_BAND * self._held.band_c)
        self._hold_steps, self._turns = hold_steps, turns
        self._return_steps = _RETURN_HOURS * 3600 / step_seconds
        self._lasting = math.exp(-step_seconds / _FADE_SECONDS)
        self.stored_c = np.zeros(len(turns))
        """How much warmer the correction has made each room."""
        self.power_w = np.full(len(turns), np.nan)
        """In the last step."""
        self._beyond_w = np.zeros(len(turns))
        self._missed_w = 0.0
        """By how much the tie-line has missed its target, summed over this slot's steps."""

    def standing(self, step: int, game_w: Floats, takes_part: Bools) -> Standing:
        size_w, free = np.rint(np.abs(game_w)) * takes_part, self._free(step)
        beyond_w = np.rint(np.sign(game_w) * (self.power_w - self._wish_w(game_w)))
        held_w = beyond_w[takes_part & ~free].sum()
        return Standing(
            size_w=size_w.sum(),
            free_w=size_w[free].sum(),
            held_w=held_w,
            last_w=np.rint(self._beyond_w)[takes_part].sum(),
        )

    def share(self, surprise_w: float, fleet: Sequence[Standing], done: int, left: int) -> float:
        """The share of its game's power that each free room adds. `surprise_w` is the community's.

        So many steps of the slot are `done` and `left`. Those left make up for what was missed,
        since it is the slot's energy that is billed.
        """
        size_w, free_w, held_w, last_w = np.sum([list(vars(one).values()) for one in fleet], axis=0)
        self._missed_w = self._missed_w + surprise_w + last_w if done else 0.0
        owed_w = self._missed_w / (left + (self._hold_steps - 1) / 2)
        share = -(self._lasting * surprise_w + owed_w) / max(size_w, 1)
        lacking_w = share * (size_w - free_w) - held_w
        # A few free rooms cannot stand in for many.
        return float(share + _CATCH_UP * lacking_w / max(free_w, size_w / self._hold_steps, 1))

    def wanted_w(
        self, step: int, game_w: Floats, share: Floats, room_c: Floats, outdoor_c: float
    ) -> Floats:
        wanted_w = self._wish_w(game_w) + share * game_w
        # It never cools a room that the game heats, or heats one that it cools.
        wanted_w = np.where(wanted_w * game_w < 0, 0, wanted_w)
        rated_w = np.maximum(self.rooms.most_w, -self.rooms.least_w)
        is_near = np.abs(wanted_w - self.power_w) < _DEAD_BAND * rated_w
        held_w = self._held.command_w(room_c, outdoor_c, np.where(is_near, self.power_w, wanted_w))
        return np.where(self._free(step), held_w, self.power_w)

    def ran(self, game_w: Floats, power_w: Floats) -> None:
        self._beyond_w = np.sign(game_w) * (power_w - self._wish_w(game_w))
        self.stored_c = self.rooms.advance(self.stored_c, 0, power_w - game_w)
        self.power_w = power_w

    def _free(self, step: int) -> Bools:
        return np.asarray(((step + self._turns) % self._hold_steps == 0) | np.isnan(self.power_w))

    def _wish_w(self, game_w: Floats) -> Floats:
        return game_w - self.stored_c / self.rooms.gain_c_per_w / self._return_steps
