"""The thermostat game of one household whose neighbours play in other processes.

Households take turns by their numbers. Each announces only its net import: no temperature, band or
device. One that falls silent is taken to keep its last schedule, and this household's schedule
keeps its rooms comfortable whatever it hears.
"""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from commonwatt.devices.thermostat.costs import StageCosts
from commonwatt.devices.thermostat.game import (
    Loads,
    PlayingRooms,
    Result,
    StoppingRule,
    announced_w,
    feasible_w,
    play_round,
)
from commonwatt.household.messages import Body, Messenger, Stream, Turn
from commonwatt.model.units import Floats


class NetLoad(Body):
    """The net import that a household expects in each stage."""

    net_w: list[Annotated[int, Field(ge=-(2**31), le=2**31)]]


ROOMS_PLAN = Stream("rooms-plan", NetLoad)
ROOMS_STAGE = Stream("rooms-stage", NetLoad)


class Turns:
    """One game. `moment` names it, and `others` are the neighbours that play."""

    def __init__(
        self,
        messenger: Messenger,
        stream: Stream[NetLoad],
        moment: int,
        others: Sequence[int],
        deadline: int,
    ) -> None:
        self._messenger, self._stream, self._moment = messenger, stream, moment
        self._others, self._deadline = sorted(others), deadline

    async def play(
        self, costs: StageCosts, homes: PlayingRooms, loads: Loads, start_w: Floats
    ) -> Result:
        loads, member = loads._replace(base_w=loads.base_w.copy()), int(homes.owner[0])
        power_w, stopping = feasible_w(homes, start_w), StoppingRule(costs)
        turn = Turn(self._moment)
        while True:
            # Round 0 is everyone's opening position.
            earlier = [other for other in self._others if other < member and turn.round]
            await self._hear(earlier, turn, loads)
            if turn.round:
                play_round(costs, homes, loads, power_w)
            own_w = announced_w(homes, loads, power_w)[member].astype(int)
            self._messenger.say(self._stream, turn, NetLoad(net_w=own_w.tolist()))
            await self._hear(self._others[len(earlier) :], turn, loads)
            if result := stopping.judge(announced_w(homes, loads, power_w), power_w):
                return result
            turn = Turn(self._moment, turn.round + 1)

    async def _hear(self, senders: Sequence[int], turn: Turn, loads: Loads) -> None:
        # One by one, since each may have had to wait for a silent one before it.
        for sender in senders:
            heard = await self._messenger.gather(self._stream, turn, [sender], self._deadline)
            if heard and len(heard[sender].net_w) == loads.base_w.shape[1]:
                loads.base_w[sender] = heard[sender].net_w
