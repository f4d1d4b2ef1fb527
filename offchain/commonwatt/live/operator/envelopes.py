"""The operator's part in operating envelopes: as each slot begins, it answers the requests."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
from pydantic import BaseModel

from commonwatt.grid.envelopes import Allocator
from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.household.envelope import ENVELOPE, REQUEST, Envelope, Request
from commonwatt.household.messages import SharedSettings, Turn
from commonwatt.live.runtime.peers import Peers
from commonwatt.live.runtime.services import Services
from commonwatt.live.runtime.timing import step_deadline
from commonwatt.model.envelope import Requests
from commonwatt.model.registry import MARKETS
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import MAX_WH, Ints

_NOTE = "envelope"
# A household asks only when its battery has had its turn.
_PATIENCE = 2


class _Granted(BaseModel):
    """The last slot that has had its envelope, so that a restart grants no second one."""

    slot: int = -1


class EnvelopeHost:
    def __init__(
        self,
        services: Services,
        peers: Peers,
        rules: SharedSettings,
        network: Network | None,
        members: Sequence[str],
    ) -> None:
        """Without a `network`, only the market's bounds are kept."""
        self._services, self._view, self._peers = services, services.view, peers
        self._rules, self._members = rules, members
        range_wh = rules.grid_range_in(MARKETS[self._view.mirror.description.market])
        flow = PowerFlow(network or Network.copper_plate(len(members)))
        self._allocator = Allocator(flow, self._view.terms.slot_seconds, range_wh)
        self._day = DAY_SECONDS // self._view.terms.slot_seconds
        self._slot = (services.journal.note(_NOTE, _Granted) or _Granted()).slot
        self._daily: tuple[object, Ints, list[int], float] = (None, np.zeros(0, np.int64), [], 1)
        """What they were worked out for, the standing caps, the batteries' room and the chargers'
        share."""
        peers.listen(REQUEST)

    def act(self) -> None:
        view = self._view
        if view.mirror.period(view.period).tariff and view.slot > self._slot:
            self._slot = view.slot
            self._services.loop.start("granting envelopes", self._grant())

    async def _grant(self) -> None:
        view, slot, turn = self._view, self._slot, Turn(self._view.slot_start)
        enrolled = view.mirror.enrolled(view.period)[:, slot % view.terms.period_slots]
        asking = np.flatnonzero(enrolled[: len(self._members)]).tolist()
        # The rest of the households' time is for the answer to reach them.
        deadline = view.now + (step_deadline(view.schedule, view.now) - view.now) * 2 // 3
        heard = await self._peers.gather(REQUEST, turn, asking, deadline, _PATIENCE)
        latest = [Request()] * len(self._members)
        for member in asking:
            latest[member] = self._peers.latest(REQUEST, member) or latest[member]
        standing_wh, room_wh, charger_share = self._of_the_day(slot, latest)

        said = [
            heard.get(member) or one.in_silence(int(standing_wh[member]))
            for member, one in enumerate(latest)
        ]
        columns = (np.array([getattr(one, key.name) for one in said]) for key in fields(Requests))
        granted = self._allocator.grant(Requests(*(column.T[..., None] for column in columns)))
        caps_wh = [
            int(granted.export_cap_wh[member, 0] if member in heard else standing_wh[member])
            for member in range(len(said))
        ]
        envelope = Envelope(
            stance=granted.stance[:, 0].tolist(),
            spare=granted.spare.item(),
            export_cap_wh=caps_wh,
            standing_cap_wh=standing_wh.tolist(),
            room_wh=room_wh,
            charger_share=charger_share,
        )
        self._services.journal.keep(_NOTE, _Granted(slot=slot))
        self._peers.say(ENVELOPE, turn, envelope)

    def _of_the_day(self, slot: int, latest: Sequence[Request]) -> tuple[Ints, list[int], float]:
        has_inverter = np.array([one.has_inverter for one in latest])
        chargers_wh = [one.chargers_wh for one in latest]
        occasion = slot // self._day, has_inverter.tolist(), chargers_wh
        if self._daily[0] != occasion:
            clear_wh = np.zeros((len(latest), self._day), np.int64)
            for row, one in zip(clear_wh, latest, strict=True):
                row[:] = one.clear_wh if len(one.clear_wh) == self._day else 0
            caps_wh = self._allocator.standing_caps_wh(clear_wh, has_inverter)
            keeps_room = self._rules.envelopes == "batteries-first"
            room_wh = self._allocator.room_wh(clear_wh, has_inverter).tolist() if keeps_room else []
            share = self._allocator.charger_share(np.array(chargers_wh))
            self._daily = occasion, np.where(has_inverter, caps_wh, MAX_WH), room_wh, share
        return self._daily[1:]
