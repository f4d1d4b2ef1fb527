"""An agent's slot under operating envelopes: it asks, waits for the answer, and obeys."""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel

from commonwatt.household.envelope import (
    ENVELOPE,
    REQUEST,
    Past,
    Request,
    chargers_wh,
    clear_sky_wh,
    fall_back,
    make_requests,
    obey,
)
from commonwatt.household.messages import OPERATOR, Turn
from commonwatt.household.plan import Delivery
from commonwatt.live.agent.context import AgentContext
from commonwatt.live.agent.home import Home
from commonwatt.model.units import MAX_WH, Ints

_NOTE = "envelope"
# The operator waits for the slowest household first.
_PATIENCE = 3


class _Standing(BaseModel):
    """What the last envelope said of later slots."""

    cap_wh: int = MAX_WH
    room_wh: list[int] = []
    charger_share: float = 1.0


class EnvelopeClient:
    def __init__(self, home: Home, context: AgentContext) -> None:
        self._home, self._context = home, context
        self._stand_by(context.recall(_NOTE, _Standing) or _Standing())
        home.peers.listen(ENVELOPE)

    async def hold(self, slot: Delivery, leeways: Mapping[str, Ints], planned_cap_wh: int) -> int:
        """Hold the devices to the slot's envelope. Returns the cap on the export."""
        home, context, number = self._home, self._context, self._home.number
        at, turn = context.timeline.slot_at(slot.start), Turn(slot.start)
        has_inverter, planned_wh = np.array([home.settings.curtail]), slot.plan.forecast_wh
        past = Past.of(context, slice(at, at + 1), planned_wh[:, slot.slots], has_inverter)
        asked = make_requests(context, slot, past, has_inverter, leeways)
        request = Request.of(asked, clear_sky_wh(context, at), chargers_wh(context))
        home.peers.say(REQUEST, turn, request)

        heard = await home.peers.gather(ENVELOPE, turn, [OPERATOR], slot.period.deadline, _PATIENCE)
        envelope = heard.get(OPERATOR)
        if not envelope or not envelope.covers(number):
            problem = (
                "no envelope came for us, so exports are held to the standing cap and no device "
                "feeds: tell the operator"
            )
            home.services.health.report("the envelope", problem)
            fall_back(context, slot, leeways)
            return min(self._standing.cap_wh, planned_cap_wh)
        home.services.health.report("the envelope", None)
        obey(context, slot, leeways, np.array([envelope.stance[number]]), envelope.spare)
        standing = _Standing(
            cap_wh=envelope.standing_cap_wh[number],
            room_wh=envelope.room_wh,
            charger_share=envelope.charger_share,
        )
        if standing != self._standing:
            self._stand_by(standing)
            context.keep(_NOTE, standing)
        return envelope.export_cap_wh[number]

    def _stand_by(self, standing: _Standing) -> None:
        self._standing, self._context.charger_share = standing, standing.charger_share
        self._context.room_wh = np.array(standing.room_wh, np.int64)
