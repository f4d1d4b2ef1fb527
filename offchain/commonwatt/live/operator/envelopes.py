"""The operator's part in operating envelopes: as each slot begins, it answers the requests."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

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
from commonwatt.model.envelope import Envelopes, Requests
from commonwatt.model.registry import MARKETS
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import MAX_WH, Ints
from commonwatt.reports.csv_text import csv_field

RELIEF_FILE = "relief.csv"
_RELIEF_HEADER = "format,time,member,relief_wh,relief_nano\n"
_NOTE = "envelope"
# A household asks only when its battery has had its turn.
_PATIENCE = 2


class _Granted(BaseModel):
    """The last slot that has had its envelope, so that a restart books no relief twice."""

    slot: int = -1


class EnvelopeHost:
    def __init__(
        self,
        services: Services,
        peers: Peers,
        rules: SharedSettings,
        network: Network | None,
        members: Sequence[str],
        folder: Path,
    ) -> None:
        """Without a `network`, only the market's bounds are kept."""
        self._services, self._view, self._peers = services, services.view, peers
        self._rules, self._members, self._relief_file = rules, members, folder / RELIEF_FILE
        self._market = MARKETS[self._view.mirror.description.market]
        range_wh = rules.grid_range_in(self._market)
        flow = PowerFlow(network or Network.copper_plate(len(members)))
        self._allocator = Allocator(flow, self._view.terms.slot_seconds, range_wh)
        self._day = DAY_SECONDS // self._view.terms.slot_seconds
        self._slot = (services.journal.note(_NOTE, _Granted) or _Granted()).slot
        self._daily: tuple[object, Ints, list[int]] = (None, np.zeros(0, np.int64), [])
        """What they were worked out for, the standing caps and the batteries' room."""
        peers.listen(REQUEST)

    def act(self) -> None:
        view = self._view
        tariff = view.mirror.period(view.period).tariff
        if tariff and view.slot > self._slot:
            self._slot, column = view.slot, view.slot % view.terms.period_slots
            self._services.loop.start(
                "granting envelopes", self._grant(tariff.export_micro[[column]])
            )

    async def _grant(self, export_micro: Ints) -> None:
        view, slot, turn = self._view, self._slot, Turn(self._view.slot_start)
        enrolled = view.mirror.enrolled(view.period)[:, slot % view.terms.period_slots]
        asking = np.flatnonzero(enrolled[: len(self._members)]).tolist()
        # The rest of the households' time is for the answer to reach them.
        deadline = view.now + (step_deadline(view.schedule, view.now) - view.now) * 2 // 3
        heard = await self._peers.gather(REQUEST, turn, asking, deadline, _PATIENCE)
        latest = [Request()] * len(self._members)
        for member in asking:
            latest[member] = self._peers.latest(REQUEST, member) or latest[member]
        standing_wh, room_wh = self._of_the_day(slot, latest)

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
            stance=granted.stance.item(),
            spare=granted.spare.item(),
            export_cap_wh=caps_wh,
            standing_cap_wh=standing_wh.tolist(),
            room_wh=room_wh,
        )
        self._services.journal.keep(_NOTE, _Granted(slot=slot))
        self._peers.say(ENVELOPE, turn, envelope)
        self._book(slot, granted, export_micro)

    def _of_the_day(self, slot: int, latest: Sequence[Request]) -> tuple[Ints, list[int]]:
        has_inverter = np.array([one.has_inverter for one in latest])
        occasion = slot // self._day, has_inverter.tolist()
        if self._daily[0] != occasion:
            clear_wh = np.zeros((len(latest), self._day), np.int64)
            for row, one in zip(clear_wh, latest, strict=True):
                row[:] = one.clear_wh if len(one.clear_wh) == self._day else 0
            caps_wh = self._allocator.standing_caps_wh(clear_wh, has_inverter)
            keeps_room = self._rules.envelopes == "batteries-first"
            room_wh = self._allocator.room_wh(clear_wh, has_inverter).tolist() if keeps_room else []
            self._daily = occasion, np.where(has_inverter, caps_wh, MAX_WH), room_wh
        return self._daily[1:]

    def _book(self, slot: int, granted: Envelopes, export_micro: Ints) -> None:
        if not granted.relief_wh.any():
            return
        zone = self._view.mirror.description.timezone
        when = self._view.schedule.timeline(0).local(slot, zone).isoformat()
        owed = zip(
            granted.relief_wh[:, 0],
            granted.relief_nano(export_micro, self._market.has_orders)[:, 0],
            strict=True,
        )
        with self._relief_file.open("a", encoding="utf-8", newline="") as file:
            file.write(_RELIEF_HEADER * (file.tell() == 0))
            file.writelines(
                f"1,{when},{csv_field(member)},{wh},{nano}\n"
                for member, (wh, nano) in zip(self._members, owed, strict=True)
                if wh
            )
