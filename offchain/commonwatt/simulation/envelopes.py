"""A run's delivery under operating envelopes. It plays the households and the operator."""

from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.grid.envelopes import Allocator
from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.household.envelope import Past, chargers_wh, clear_sky_wh, make_requests, obey
from commonwatt.household.plan import Delivery
from commonwatt.model.envelope import WANTED, Envelopes
from commonwatt.model.readings import Readings
from commonwatt.model.units import Ints
from commonwatt.simulation.context import RunContext
from commonwatt.simulation.scenario import Scenario


class EnvelopeRun:
    def __init__(self, scenario: Scenario, context: RunContext, flow: PowerFlow | None) -> None:
        self._scenario, self._context = scenario, context
        members = len(scenario.roster.members)
        self.allocator = Allocator(
            flow or PowerFlow(Network.copper_plate(members)),
            scenario.timeline.slot_seconds,
            context.grid_range_wh,
        )
        self._has_inverter = scenario.has_inverter
        self._charger_share = self.allocator.charger_share(chargers_wh(context))
        self._cut_wh = np.zeros(members, np.int64)
        self._overruled_slots = 0

    async def deliver(self, delivery: Delivery) -> tuple[Readings, Ints]:
        """The meters before any inverter has cut, and the caps on their exports.

        Devices decide for many slots at once. From the first slot in which an envelope changes a
        set-point their states are no longer what they assumed, so they decide again after it.
        """
        context, period = self._context, delivery.period
        timeline, day = period.timeline, period.timeline.slots_per_day
        # An agent, too, learns it only once it has planned its first period.
        context.charger_share = self._charger_share
        past = Past.of(context, period.span, delivery.plan.forecast_wh, self._has_inverter)
        is_staged = any(device.is_staged for device in context.devices.values())
        parts, first, step = list[tuple[Readings, Envelopes]](), 0, day
        while first < timeline.slots:
            of_day = (period.span.start + first - context.span.start) % day
            if of_day == 0 and context.rules.envelopes == "batteries-first":
                clear_wh = clear_sky_wh(context, period.span.start + first)
                context.room_wh = self.allocator.room_wh(clear_wh, self._has_inverter)
            stop = min(first + (1 if is_staged else step), first + day - of_day, timeline.slots)
            stretch = replace(delivery, start=timeline.time_of(first), end=timeline.time_of(stop))
            parts.append(await self._deliver_some(stretch, past))
            overrules = parts[-1][1].overrules
            first, step = first + len(overrules), 1 if overrules[-1] else 4 * step

        def joined(arrays: list[Any]) -> list[Any]:
            columns = zip(*(vars(one).values() for one in arrays), strict=True)
            return [None if one[0] is None else np.concatenate(one, axis=-1) for one in columns]

        readings = Readings(*joined([one for one, _ in parts]))
        granted = Envelopes(*joined([one for _, one in parts]))
        solar_wh = self._scenario.recorded.export_wh[:, period.span]
        self._cut_wh += readings.beyond_cap_wh(granted.export_cap_wh, solar_wh).sum(axis=1)
        self._overruled_slots += int(granted.overrules.sum())
        return readings, granted.export_cap_wh

    def summary(self) -> dict[str, Any]:
        cut_wh = zip(self._scenario.roster.members, self._cut_wh.tolist(), strict=True)
        return {
            "mode": self._context.rules.envelopes,
            "overruled_slots": self._overruled_slots,
            "members": {member: {"curtailed_wh": wh} for member, wh in cut_wh if wh},
        }

    async def _deliver_some(self, stretch: Delivery, past: Past) -> tuple[Readings, Envelopes]:
        """Up to and with the first slot in which devices are overruled."""
        context, timeline = self._context, self._context.timeline
        leeways = await context.steer(stretch, staged=False)
        for name, device in context.devices.items():
            if device.is_staged and (leeway_wh := await device.request(stretch)) is not None:
                leeways[name] = leeway_wh
        past = Past(*(array[:, stretch.slots] for array in vars(past).values()))
        asked = make_requests(context, stretch, past, self._has_inverter, leeways)
        coming = self._scenario.recorded.window(*timeline.overlapping(stretch.start, stretch.end))
        granted = self.allocator.grant(asked, -coming.net_wh - asked.leeway_wh[WANTED])

        last = int(np.append(granted.overrules[:-1], True).argmax())
        start = stretch.start + last * timeline.slot_seconds
        slot = replace(stretch, start=start, end=start + timeline.slot_seconds)
        leeways = {name: wh[..., last : last + 1] for name, wh in leeways.items()}
        obey(context, slot, leeways, granted.stance[:, last], granted.spare[last])
        await context.steer(slot, staged=True)
        return context.meter(replace(stretch, end=slot.end)), granted.at(slice(last + 1))
