"""As each slot or stage begins: tell the neighbours what to expect, and let the devices decide."""

from dataclasses import replace

import numpy as np

from commonwatt.household.messages import SLOT_FORECAST
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.live.agent.context import AgentContext
from commonwatt.live.agent.history import CURTAILMENT, History
from commonwatt.live.agent.home import Home
from commonwatt.live.agent.home_assistant import HomePublisher
from commonwatt.live.agent.metering import Metering
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import STAGE_SECONDS
from commonwatt.model.units import MAX_WH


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
        for name, device in self._context.devices.items():
            if delivery := self._new_step(name, device.step_seconds, tariff):
                loop.start(f"steering the {name}", device.deliver(delivery))

    def _new_step(self, name: str | None, seconds: int, tariff: Tariff) -> Delivery | None:
        view = self._view
        start = view.now - (view.now - view.terms.genesis) % seconds
        if self._steps.get(name) == start:
            return None
        self._steps[name] = start
        period, plan = self._period_and_plan(tariff)
        # Half of the shortest step is the most that may be spent on waiting for others.
        period = replace(
            period, deadline=view.now + min(view.terms.slot_seconds, STAGE_SECONDS) // 2
        )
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
        if self._home.settings.curtail:
            self._cap_export(delivery)
        await self._metering.wait_for(delivery.start, delivery.period.deadline)
        self._context.announce_slot(delivery)

    def _cap_export(self, delivery: Delivery) -> None:
        plan, column, slots = delivery.plan, delivery.slots.start, self._context.timeline
        cap_wh = int(plan.set_points.export_cap_wh[0, column]) if plan.set_points else MAX_WH
        cut_wh = np.maximum(-plan.net_wh[0, delivery.slots] - cap_wh, 0)
        self._history.keep_load(CURTAILMENT, delivery.start, slots.slot_at(delivery.start), cut_wh)
        cap_w = None if cap_wh == MAX_WH else round(cap_wh / slots.slot_hours)
        self._publisher.set("export", {"power_w": cap_w}, delivery.start, delivery.end)
