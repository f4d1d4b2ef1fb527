"""One household's part in the thermostat game, for a daemon that hears the others over a network.

For each stage: make a `Player`, send its `announcement`, and `hear` the others'. Then, until
`end_round` returns true: wait for the members that sort before this one, `take_turn`, send the new
announcement, and wait for the rest. Then run the devices at `command_w`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.devices.thermostat.costs import StageCosts
from commonwatt.devices.thermostat.game import (
    Homes,
    Loads,
    StoppingRule,
    announced_w,
    feasible_w,
    play_round,
)
from commonwatt.devices.thermostat.rooms import STAGE_SECONDS
from commonwatt.devices.thermostat.stages import rooms_of
from commonwatt.inputs.settings.thermostat import ThermalSettings, ThermostatSettings
from commonwatt.model.units import MAX_WH, Floats, Ints

# The most that a meter can state, in a slot of one minute.
_MAX_W = MAX_WH * 60


@dataclass(frozen=True)
class Announcement:
    """All that a household tells the others. No temperature, band or device is in it."""

    member: str
    start: int
    """When the game's first stage starts. It names the game."""
    turn: int
    """0 for the opening, then 1, 2, …"""
    net_w: tuple[int, ...]
    """The net import that it expects in each stage."""
    traded_w: tuple[int, ...]


@dataclass(frozen=True)
class Outlook:
    """What a household knows as a game begins. Arrays run over the stages, or over its rooms."""

    start: int
    terms: StageCosts
    base_w: Floats
    """Its expected net import without its thermostats."""
    outdoor_c: Floats
    """The first is as measured now."""
    room_c: Floats
    target_c: Floats | None = None
    """Where its plan has the rooms after the last stage. Without a plan, at their set points."""
    traded_w: Floats | None = None
    """What it has agreed to buy, or, if negative, to sell, at a mean price of `traded_micro`."""
    traded_micro: Floats | None = None


class Player:
    """One household in one game. With no thermostats, it only announces its forecast.

    A household that falls silent is taken to keep its last schedule, and one that was never heard
    is left out. This one's schedule keeps its rooms comfortable at all times, whatever it hears.
    """

    def __init__(
        self,
        member: str,
        units: Sequence[ThermostatSettings],
        settings: ThermalSettings,
        outlook: Outlook,
        before: "Player | None" = None,
    ) -> None:
        """`before` is this household's previous game, whose unused stages are the warm start."""
        rooms = rooms_of(units)
        self._member, self._start, self._terms = member, outlook.start, outlook.terms
        self._holds = settings.objective == "setpoint"
        self._homes = Homes(
            rooms,
            owner=np.zeros(len(units), np.int64),
            start_c=outlook.room_c,
            target_c=rooms.setpoint_c if outlook.target_c is None else outlook.target_c,
            outdoor_c=outlook.outdoor_c,
            step_c=settings.step_c,
        )
        nothing = np.zeros(len(outlook.base_w))
        self._own = Loads(
            np.rint(outlook.base_w)[None],
            np.rint(nothing if outlook.traded_w is None else outlook.traded_w)[None],
            (nothing if outlook.traded_micro is None else outlook.traded_micro)[None],
        )
        self.power_w = rooms.hold_w(outlook.room_c, outlook.outdoor_c)
        """[room, stage]: the schedule as it stands. Positive heats, negative cools."""
        if not self._holds:
            if before is not None and before._start <= self._start:
                passed = (self._start - before._start) // STAGE_SECONDS
                unused_w = before.power_w[:, passed : passed + len(nothing)]
                self.power_w[:, : unused_w.shape[1]] = unused_w
            self.power_w = feasible_w(self._homes, self.power_w)
        self._stopping = StoppingRule(outlook.terms)
        self._heard: dict[str, Announcement] = {}
        self._announce(turn=0)

    @property
    def announcement(self) -> Announcement:
        """What to send: at first, and after each turn."""
        return self._heard[self._member]

    def hear(self, message: Announcement) -> bool:
        """False if it was dropped: of another game, no newer than the last, or malformed."""
        last, stages = self._heard.get(message.member), len(self.announcement.net_w)
        fits = (
            message.member != self._member
            and message.start == self._start
            and (last is None or message.turn > last.turn)
            and len(message.net_w) == len(message.traded_w) == stages
            and all(abs(watts) <= _MAX_W for watts in message.net_w + message.traded_w)
        )
        if fits:
            self._heard[message.member] = message
        return fits

    def take_turn(self) -> None:
        """Answer what has been heard so far with the best response of each room."""
        if not self._holds:
            others = [heard for member, heard in self._heard.items() if member != self._member]
            board = Loads(
                np.vstack([self._own.base_w, *(heard.net_w for heard in others)]),
                np.vstack([self._own.traded_w, *(heard.traded_w for heard in others)]),
                np.pad(self._own.traded_micro, ((0, len(others)), (0, 0))),
            )
            play_round(self._terms, self._homes, board, self.power_w)
        self._announce(self.announcement.turn + 1)

    def end_round(self) -> bool:
        """Whether the game is over. If so, `power_w` is the schedule that it ended on."""
        net_w = np.array([self._heard[member].net_w for member in sorted(self._heard)], np.float64)
        result = self._stopping.judge(net_w, self.power_w)
        if result:
            self.power_w = result.power_w
        return result is not None

    def command_w(self) -> Ints:
        """[room]: the power for the first stage."""
        homes = self._homes
        return homes.rooms.command_w(homes.start_c, homes.outdoor_c[0], self.power_w[:, 0])

    def path_c(self) -> Floats:
        """[room, stage]: where the schedule has each room at the end of each stage."""
        return self._homes.rooms.path_c(self._homes.start_c, self._homes.outdoor_c, self.power_w)

    def _announce(self, turn: int) -> None:
        net_w = announced_w(self._homes, self._own, self.power_w)[0]
        self._heard[self._member] = Announcement(
            self._member,
            self._start,
            turn,
            tuple(map(int, net_w)),
            tuple(map(int, self._own.traded_w[0])),
        )
