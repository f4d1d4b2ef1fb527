"""As each slot begins: tell the neighbours what to expect, and give devices their set-points."""

import numpy as np

from commonwatt.devices.thermostat.rooms import STAGE_SECONDS
from commonwatt.household.nowcast import Nowcast
from commonwatt.live.agent.devices import Devices
from commonwatt.live.agent.home import Expectation, Home, Neighbourhood, as_message
from commonwatt.live.agent.home_assistant import Announcer
from commonwatt.live.agent.memory import Memory
from commonwatt.live.agent.metering import Metering
from commonwatt.live.agent.outcome import outcome_of
from commonwatt.live.agent.plan import Plan, plan_of
from commonwatt.live.runtime.messages import SLOT_FORECAST, SlotForecast
from commonwatt.live.runtime.peers import Limit, Task, Turn
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Ints


class Steering:
    def __init__(
        self, home: Home, memory: Memory, metering: Metering, devices: Devices, announcer: Announcer
    ) -> None:
        self._home, self._view, self._memory = home, home.view, memory
        self._metering, self._devices, self._announcer = metering, devices, announcer
        self._nowcast = Nowcast(1)
        self._expected: tuple[int, int] | None = None
        """The last slot that was steered, and what the plan had for it without the battery."""
        self._pulses: dict[int, SlotForecast] = {}
        self._slot: int | None = None
        self._stage: int | None = None
        self.prices_micro: tuple[int, int] | None = None
        """What buying and selling are expected to come to in this slot."""
        if devices.need_neighbours:
            home.peers.listen(SLOT_FORECAST)
        home.peers.watch(SLOT_FORECAST)

    def act(self) -> None:
        home = self._home
        problem = (
            f"the community's broker drops our messages: check that we log in as {home.number}, "
            "and that its access list has the deployment's address"
        )
        home.services.health.report("our messages", problem if home.peers.is_muted else None)
        view, stage = self._view, self._view.now // STAGE_SECONDS
        is_new_slot = view.slot != self._slot
        is_new_stage = self._devices.rooms is not None and stage != self._stage
        if not (is_new_slot or is_new_stage):
            return
        within = view.slot % view.terms.period_slots
        if view.mirror.period(view.period).tariff and self._home.enrolled(view.period)[within]:
            self._slot, self._stage = view.slot, stage
            self._home.services.loop.start("steering", self._steer(is_new_slot, is_new_stage))
        else:
            self.prices_micro = None

    def _steer(self, is_new_slot: bool, is_new_stage: bool) -> Task[None]:
        view, until = self._view, self._home.services.until
        slot, stage_start = view.slot, view.now - view.now % STAGE_SECONDS
        horizon = -(-self._home.rules.horizon_minutes * 60 // view.terms.slot_seconds)
        slots = Timeline(view.slot_start, view.terms.slot_seconds, 1 + horizon)
        # Half of the shortest step is the most that may be spent on waiting for others.
        limit = until(view.now + min(slots.slot_seconds, STAGE_SECONDS) // 2)
        if is_new_slot:
            yield from self._steer_slot(slot, slots, limit)
        if is_new_stage and self._devices.rooms:
            expected = {
                member: Expectation(np.array(one.net_wh), np.array(one.traded_wh), one.has_rooms)
                for member, one in self._pulses.items()
                if len(one.net_wh) == len(one.traded_wh) == slots.slots
            }
            if self._home.number not in expected:
                return
            power_w = yield from self._devices.rooms.steer(stage_start, slots, expected, limit)
            stage = (stage_start, stage_start + STAGE_SECONDS)
            for room, watts in enumerate([] if power_w is None else power_w.tolist(), 1):
                self._announcer.set(f"room{room}", {"power_w": watts}, *stage)

    def _steer_slot(self, slot: int, slots: Timeline, limit: Limit) -> Task[None]:
        home, battery, self._pulses = self._home, self._devices.battery, {}
        period, within = divmod(slot, self._view.terms.period_slots)
        plan = plan_of(home.services.journal, period)
        self._note_prices(plan, slot)
        generator_wh = self._set_generation(slot, slots, plan.generator_wh[within] if plan else 0)
        yield from self._metering.wait_for(slots.start, limit)

        turn, own = Turn(slots.start), self._pulse(slot, slots.slots, plan, generator_wh)
        home.peers.say(SLOT_FORECAST, turn, own)
        if self._devices.need_neighbours:
            heard = yield from home.peers.gather(
                SLOT_FORECAST, turn, home.view.members_in(period), limit
            )
            self._pulses = heard | {home.number: own}
        if battery:
            around = Neighbourhood(
                {member: np.array([one.next_wh]) for member, one in self._pulses.items()},
                {member: one.battery for member, one in self._pulses.items() if one.battery},
            )
            if (load_wh := (yield from battery.steer(slot, around, limit))) is not None:
                self._memory.keep_loads(slot, load_wh, generator_wh)
                self._set("battery", slots, {"power_w": load_wh})

    def _set_generation(self, slot: int, slots: Timeline, planned_wh: int) -> int:
        """Returns what the generator and the export limit add to the meter."""
        generator, curtails = self._devices.generator, self._home.settings.curtail
        if not (generator or curtails):
            return 0
        outcome = outcome_of(self._home, *divmod(slot, self._view.terms.period_slots))
        load_wh = planned_wh - outcome.generated_wh + outcome.curtailed_wh
        self._memory.keep_loads(slot, 0, load_wh)
        if generator:
            # What runs for its owner gives way before the sun does, as it burns fuel.
            made_wh = outcome.generated_wh + max(-planned_wh - outcome.curtailed_wh, 0)
            self._set(
                "generator", slots, {"power_w": made_wh, "reactive_var": outcome.reactive_varh}
            )
        if curtails:
            self._set("export", slots, {"power_w": outcome.export_cap_wh})
        return load_wh

    def _pulse(self, slot: int, count: int, plan: Plan | None, generator_wh: int) -> SlotForecast:
        period, within = divmod(slot, self._view.terms.period_slots)
        net_wh = self._memory.forecast_wh(slot + np.arange(count))
        expected_wh = int(net_wh[0]) + generator_wh
        if plan:
            # Beyond the period, other devices are taken to go on as they end it.
            column = np.minimum(within + np.arange(count), len(plan.battery_wh) - 1)
            net_wh += np.add(plan.generator_wh, plan.battery_wh)[column]
            expected_wh = plan.forecast_wh[within] + plan.rooms_wh[within] + generator_wh
        traded_wh = np.pad(self._home.traded(period)[0][within:], (0, count))[:count]
        battery = self._devices.battery
        return SlotForecast(
            next_wh=as_message(self._foresee(slot, expected_wh))[0],
            net_wh=as_message(net_wh),
            traded_wh=as_message(traded_wh),
            has_rooms=self._devices.rooms is not None,
            battery=battery.traits if battery else None,
        )

    def _foresee(self, slot: int, expected_wh: int) -> Ints:
        if self._expected and self._expected[0] == slot - 1:
            last_wh, measured_wh = self._expected[1], self._memory.without_battery_wh(slot - 1)
            seen_wh = last_wh if measured_wh is None else measured_wh
            self._nowcast.measure(np.array([[last_wh]], float), np.array([[seen_wh]], float))
        self._expected = (slot, expected_wh)
        foreseen_wh = self._nowcast.foresee(np.array([[expected_wh]], float))
        return np.asarray(np.rint(foreseen_wh[0]), np.int64)

    def _note_prices(self, plan: Plan | None, slot: int) -> None:
        period, within = divmod(slot, self._view.terms.period_slots)
        if plan:
            self.prices_micro = (plan.pool_buy_micro[within], plan.pool_sell_micro[within])
        elif tariff := self._view.mirror.period(period).tariff:
            self.prices_micro = (int(tariff.import_micro[within]), int(tariff.export_micro[within]))

    def _set(self, device: str, slots: Timeline, energy: dict[str, int | None]) -> None:
        """Publish a slot's Wh and varh as power."""
        power = {
            key: None if amount is None else round(amount / slots.slot_hours)
            for key, amount in energy.items()
        }
        self._announcer.set(device, power, slots.start, slots.time_of(1))
