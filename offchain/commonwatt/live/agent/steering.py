"""As each slot or stage begins: tell the neighbours what to expect, and let the devices decide."""

from dataclasses import replace

import numpy as np

from commonwatt.household.device import Device
from commonwatt.household.messages import SLOT_FORECAST, SURPRISE
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.live.agent.context import AgentContext
from commonwatt.live.agent.envelope import EnvelopeClient
from commonwatt.live.agent.history import CURTAILMENT, History
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.home_assistant import HomePublisher
from commonwatt.live.agent.metering import Metering
from commonwatt.live.runtime.timing import step_deadline
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import MAX_WH, Ints

# An inverter that does not tell what it cut is taken to have stood at its cap from this share of
# it on, and then to have had at least this share of it more to give.
_AT_CAP, _HIDDEN = 0.97, 0.1


class Steering:
    def __init__(
        self,
        home: Home,
        context: AgentContext,
        history: History,
        metering: Metering,
        publisher: HomePublisher,
    ) -> None:
        self._home, self._view, self._context = home, home.view, context
        self._history, self._metering, self._publisher = history, metering, publisher
        self._steps: dict[str | None, int] = {}
        """When the last step began, of each device and, under None, of the slots."""
        self._running: tuple[object, Period, Plan] | None = None
        self.prices_micro: tuple[int, int] | None = None
        """What buying and selling are expected to come to in this slot."""
        self._envelope = EnvelopeClient(home, context)
        self._leeways: dict[str, tuple[int, Ints | None]] = {}
        """Of each device's last step, with its start."""
        self._capped: tuple[int, int, int] = (0, MAX_WH, 0)
        """The end of the last slot with an envelope, its cap, and the export that was planned."""
        home.peers.watch(SLOT_FORECAST)

    def act(self) -> None:
        home, view, loop = self._home, self._view, self._home.services.loop
        problem = (
            f"the community's broker drops our messages: check that we log in as {home.number}, "
            "and that its access list has the deployment's address"
        )
        home.services.health.report("our messages", problem if home.peers.is_muted else None)
        tariff = view.mirror.period(view.period).tariff
        if not (tariff and home.enrolled(view.period)[view.slot % view.terms.period_slots]):
            self.prices_micro = None
            return
        if delivery := self._new_step(None, view.terms.slot_seconds, tariff):
            loop.start("steering", self._begin_slot(delivery))
        seconds = self._context.rules.correction_seconds
        if seconds and (delivery := self._new_step(SURPRISE.name, seconds, tariff)):
            loop.start(
                "telling the step", self._context.announce_step(delivery, self._metering.mean_w)
            )
        for name, device in self._context.devices.items():
            if delivery := self._new_step(name, device.step_seconds, tariff):
                loop.start(f"steering the {name}", self._steer(device, delivery))

    def _new_step(self, name: str | None, seconds: int, tariff: Tariff) -> Delivery | None:
        view = self._view
        start = view.now - (view.now - view.terms.genesis) % seconds
        if self._steps.get(name) == start:
            return None
        self._steps[name] = start
        period, plan = self._period_and_plan(tariff)
        deadline = min(step_deadline(view.schedule, view.now), view.now + seconds // 2)
        period = replace(period, deadline=deadline)
        return Delivery(period, plan, view.mirror.trades(period.index), start, start + seconds)

    def _period_and_plan(self, tariff: Tariff) -> tuple[Period, Plan]:
        view, context, index = self._view, self._context, self._view.period
        # A contest may be closed late.
        occasion = (index, view.rewinds, len(view.mirror.genome_records.get(index, ())))
        if self._running is None or self._running[0] != occasion:
            period = context.period(index, tariff, view.now)
            slots = np.arange(period.span.start, period.span.stop)
            plan = context.plan_of(index) or Plan(context.forecast_wh(period.measured, slots))
            self._running = occasion, period, plan
        return self._running[1:]

    async def _begin_slot(self, delivery: Delivery) -> None:
        pool, column = delivery.period.pool, delivery.slots.start
        self.prices_micro = int(pool.buy_micro[column]), int(pool.sell_micro[column])
        plan, context, deadline = delivery.plan, self._context, delivery.period.deadline
        cap_wh = int(plan.set_points.export_cap_wh[0, column]) if plan.set_points else MAX_WH
        planned_wh, has_envelopes = -int(plan.net_wh[0, column]), context.rules.envelopes != "off"
        if not has_envelopes:
            self._cap_export(delivery, cap_wh)
            self._keep_cut(delivery.start, planned_wh - cap_wh)
        await self._metering.wait_for(delivery.start, deadline)
        await self._note_last_cut(delivery)
        context.announce_slot(delivery)
        if has_envelopes:
            cap_wh = await self._envelope.hold(delivery, await self._all_leeways(delivery), cap_wh)
            self._cap_export(delivery, cap_wh)
            self._capped, context.held_until = (delivery.end, cap_wh, planned_wh), delivery.end

    async def _steer(self, device: Device, delivery: Delivery) -> None:
        leeway_wh = None
        try:
            leeway_wh = await device.deliver(delivery)
        finally:
            self._leeways[device.name] = delivery.start, leeway_wh

    async def _all_leeways(self, slot: Delivery) -> dict[str, Ints]:
        devices = self._context.devices
        steady = [name for name, device in devices.items() if not device.is_staged]

        def decided() -> dict[str, Ints | None]:
            steps = {name: self._leeways.get(name, (0, None)) for name in steady}
            return {name: wh for name, (start, wh) in steps.items() if start == slot.start}

        await self._home.services.wait(
            lambda: len(decided()) == len(steady), slot.period.deadline, 2
        )
        leeways = decided()
        for name in devices.keys() - steady:
            leeways[name] = await devices[name].request(slot)
        return {name: wh for name, wh in leeways.items() if wh is not None}

    async def _note_last_cut(self, slot: Delivery) -> None:
        """No meter shows what was cut, and the next request must say what could have been fed."""
        slots, (end, cap_wh, planned_wh) = self._context.timeline, self._capped
        start = slot.start - slots.slot_seconds
        if (cut_w := await self._context.curtailed_w(slot.start, slot.period.deadline)) is not None:
            self._keep_cut(start, round(cut_w * slots.slot_hours))
        elif end == slot.start:
            net_wh = self._history.metered_wh(slots.slot_at(start))
            if net_wh is not None and -net_wh >= _AT_CAP * cap_wh:
                self._keep_cut(start, max(planned_wh - cap_wh, round(_HIDDEN * cap_wh)))

    def _keep_cut(self, start: int, cut_wh: int) -> None:
        if self._home.settings.curtail:
            slot = self._context.timeline.slot_at(start)
            self._history.keep_load(CURTAILMENT, start, slot, np.array([max(cut_wh, 0)]))

    def _cap_export(self, slot: Delivery, cap_wh: int) -> None:
        if self._home.settings.curtail:
            cap_w = None if cap_wh == MAX_WH else round(cap_wh / self._context.timeline.slot_hours)
            self._publisher.set("export", {"power_w": cap_w}, slot.start, slot.end)
