"""Thermostats: a long game plans the period, and a short one steers every stage."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from commonwatt.devices.thermostat.correction import GAME_BAND, ROOMS_STEP, Correction
from commonwatt.devices.thermostat.game import Ending, Loads, Outlook, PlayingRooms, play
from commonwatt.devices.thermostat.rooms import Rooms
from commonwatt.devices.thermostat.simulator import SimulatedRooms
from commonwatt.devices.thermostat.stages import (
    forecast_outdoor_c,
    rooms_of,
    slot_energy_wh,
    stage_costs,
    stage_means,
    stage_power_w,
)
from commonwatt.devices.thermostat.turns import ROOMS_PLAN, ROOMS_STAGE, NetLoad, Turns
from commonwatt.household.context import Context, Expectation
from commonwatt.household.device import Device, SensorKind
from commonwatt.household.forecast import smoothed
from commonwatt.household.messages import ROOMS_LOAD, SURPRISE, Load, Stream, Turn, as_message
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.inputs.settings.thermostat import ThermostatSettings
from commonwatt.inputs.site import Site
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import STAGE_SECONDS, Timeline
from commonwatt.model.trading import Trades
from commonwatt.model.units import Floats, Ints


@dataclass(frozen=True)
class _Expected:
    first: int
    """The outlook's first stage."""
    outlook: Outlook
    players: Sequence[int]
    """The neighbours in other processes that have thermostats."""


class Thermostats(Device):
    """Stages count from the market's start. A set-point is signed: positive heats, negative cools.

    A plan's notes hold when its first stage starts, and each room's power in the stages and its
    temperature after them.
    """

    topic = "room{}"
    sensor = SensorKind("temperature", "temperature_c", (-40, 70))
    needs_neighbours = True
    streams = (ROOMS_PLAN, ROOMS_STAGE, ROOMS_STEP, SURPRISE)
    is_staged = True

    def __init__(self, name: str, context: Context, units: Sequence[tuple[int, Any]]) -> None:
        super().__init__(name, context, sorted(units, key=lambda unit: unit[0]))
        self.rooms = rooms_of(self.settings)
        self._correction: tuple[tuple[int, int], Correction] | None = None
        self._game: tuple[int, Floats] = (-1, np.zeros(0))
        """The last stage that was played, and its power."""
        self._rooms_by_slot = rooms_of(self.settings, context.timeline.slot_seconds)
        start, end = map(context.timeline.time_of, (context.span.start, context.span.stop))
        self._stages = Timeline(start, STAGE_SECONDS, -((start - end) // STAGE_SECONDS))
        self._expected: _Expected | None = None
        self._expected_slot = -1
        self._unused: tuple[int, Floats] = (0, np.zeros((len(units), 0)))
        """The stage after the last game's first, and that game's schedules from there on."""
        self._cap: tuple[int, Floats] = (0, np.zeros(len(units)))
        """Until when an envelope holds, and the watts that it allows each room."""
        self.endings: Counter[Ending] = Counter()
        self.rounds = 0

    @property
    def step_seconds(self) -> int:
        return self.context.rules.correction_seconds or STAGE_SECONDS

    async def plan(self, period: Period, plan: Plan) -> Plan:
        context, rooms = self.context, self._playing
        first, end = self._stages.overlapping(period.timeline.start, period.timeline.end)
        # A plan ends at the set point. Ending it well after the period keeps all rooms from
        # returning there at once every midnight.
        stages = self._window(first, end + max(self._horizon, (end - first) // 4))
        slots = self._slots_under(stages)
        forecast, load_wh = await context.forecast(period, plan, slots)
        net_wh, day = forecast.net_wh, context.timeline.slots_per_day
        net_wh = net_wh if context.has_foresight else smoothed(net_wh, day)
        forecast = replace(forecast, net_wh=net_wh + load_wh[:, period.columns(slots)])
        expected = await self._expect(period, period.now, stages, forecast, Trades.of())
        room_c = await context.measure(self, period.now, period.deadline)

        if expected and room_c is not None:
            outlook, before = expected.outlook, context.plan_of(period.index - 1)
            outdoor_c, now = outlook.outdoor_c, self._stages.slot_at(period.now)
            for planned_w in self._planned_w(before, now, first).T:
                command_w = rooms.command_w(room_c, outdoor_c[0], planned_w)
                room_c = rooms.advance(room_c, outdoor_c[0], command_w)
            earlier_w = self._planned_w(before, first, first + stages.slots)
            wanted_w = _overlaid(rooms.hold_w(room_c, outdoor_c), earlier_w)
            power_w = await self._play(
                ROOMS_PLAN, period, expected, room_c, rooms.setpoint_c, wanted_w
            )
            load_wh = self.by_household(slot_energy_wh(power_w, stages, period.timeline))
            plan = plan.with_device(self.name, load_wh * period.enrolled).with_notes(
                rooms_start=np.array(stages.start),
                rooms_w=power_w,
                rooms_c=rooms.path_c(room_c, outdoor_c, power_w),
            )
        if forecast.neighbours:
            load = Load(load_wh=as_message(plan.load_of(self.name)[0]))
            context.messenger.say(ROOMS_LOAD, Turn(period.timeline.start), load)
        return plan

    async def deliver(self, delivery: Delivery) -> None:
        """For each step that begins: play if a stage begins too, and correct the game's power."""
        context, deadline = self.context, delivery.period.deadline
        steps = Timeline(self._stages.start, self.step_seconds, 0)
        first, end = (steps.slot_at(time - 1) + 1 for time in (delivery.start, delivery.end))
        for step in range(first, end):
            now, corrector = steps.time_of(step), self._corrector
            stage = self._stages.slot_at(now)
            ahead = await self._expected_in_slot(delivery, stage)
            room_c = await context.measure(self, now, deadline)
            past_c = await context.outdoor_c(now, deadline)
            if ahead is None or stage < ahead.first or room_c is None or past_c is None:
                continue
            if now == self._stages.time_of(stage):
                seen_c = room_c - corrector.stored_c if corrector else room_c
                self._game = (
                    stage,
                    await self._play_stage(delivery, ahead, stage, seen_c, past_c[-1]),
                )
            if self._game[0] != stage:
                continue
            rooms, wanted_w = self.rooms, self._game[1]
            if corrector:
                rooms = corrector.rooms
                wanted_w = await self._correct(
                    corrector, delivery, step, ahead.players, room_c, past_c[-1]
                )
            await context.await_envelope(delivery)
            cap_w = self._cap[1] if now < self._cap[0] else np.inf
            command_w = rooms.command_w(room_c, past_c[-1], wanted_w.clip(-cap_w, cap_w))
            if corrector:
                corrector.ran(self._game[1], command_w.astype(np.float64))
            context.command(self, now, command_w[:, None].astype(np.float64))

    async def _play_stage(
        self, delivery: Delivery, ahead: _Expected, stage: int, room_c: Floats, now_c: float
    ) -> Floats:
        """Play to the horizon. Returns the power of the first stage."""
        stop = min(stage + self._horizon, self._stages.slots)
        outlook = ahead.outlook.window(stage - ahead.first, stop - ahead.first)
        outdoor_c, stop = outlook.outdoor_c, stage + len(outlook.outdoor_c)
        outlook = replace(outlook, outdoor_c=outdoor_c + (now_c - outdoor_c[0]))

        wanted_w = np.zeros((len(room_c), stop - stage))
        wanted_w = _overlaid(wanted_w, self._planned_w(delivery.plan, stage, stop))
        if self._unused[0] == stage:
            wanted_w = _overlaid(wanted_w, self._unused[1])
        expected, target_c = (
            _Expected(stage, outlook, ahead.players),
            self._planned_c(delivery.plan, stop),
        )
        power_w = await self._play(
            ROOMS_STAGE, delivery.period, expected, room_c, target_c, wanted_w
        )
        self._unused = stage + 1, power_w[:, 1:]
        return power_w[:, 0]

    async def _correct(
        self,
        corrector: Correction,
        delivery: Delivery,
        step: int,
        players: Sequence[int],
        room_c: Floats,
        outdoor_c: float,
    ) -> Floats:
        context, period, game_w = self.context, delivery.period, self._game[1]
        turn = Turn(self._stages.start + step * self.step_seconds)
        takes_part = period.enrolled[self.rows, period.timeline.slot_at(turn.moment)]
        own = corrector.standing(step, game_w, takes_part)
        context.messenger.say(ROOMS_STEP, turn, own)
        surprise_w = await context.surprise_w(delivery, turn.moment)
        heard = await context.messenger.gather(ROOMS_STEP, turn, players, period.deadline)
        steps = period.timeline.slot_seconds // self.step_seconds
        done = step % steps
        share = corrector.share(surprise_w, [own, *heard.values()], done, steps - done)
        return corrector.wanted_w(step, game_w, share * takes_part, room_c, outdoor_c)

    async def request(self, slot: Delivery) -> Ints | None:
        """What cannot wait is the power that has each room in its band as the slot ends."""
        context, timeline, deadline = self.context, self.context.timeline, slot.period.deadline
        room_c = await context.measure(self, slot.start, deadline)
        past_c = await context.outdoor_c(slot.start, deadline)
        if room_c is None or past_c is None:
            return None
        rooms, (first, stop) = self._rooms_by_slot, self._stages.overlapping(slot.start, slot.end)
        planned_w = self._planned_w(slot.plan, first, stop).sum(axis=1) / (stop - first)
        needed_w, wanted_w = (
            np.abs(rooms.command_w(room_c, past_c[-1], watts)) for watts in (0 * room_c, planned_w)
        )
        rated_w = np.maximum(rooms.most_w, -rooms.least_w)
        leeway_w = np.array((needed_w, needed_w, wanted_w, wanted_w, rated_w))
        return np.asarray(np.ceil(leeway_w * timeline.slot_hours), np.int64)[..., None]

    def confine(self, delivery: Delivery, load_wh: Ints) -> None:
        """Comfort comes first: a room draws more if it would otherwise leave its band."""
        self._cap = delivery.end, load_wh[:, 0] / self.context.timeline.slot_hours

    def drawn_w(self, power_w: Floats) -> Floats:
        return np.abs(power_w)

    def simulator(self, site: Site) -> SimulatedRooms:
        return SimulatedRooms(self, site)

    def introduction(self) -> dict[str, Any]:
        return {"has_rooms": True}

    @staticmethod
    def warm_up() -> None:
        rooms = rooms_of([ThermostatSettings(member="", mode="heat", power_kw=2)])
        stages, ones = Timeline(0, STAGE_SECONDS, 4), np.ones((1, 4))
        costs = stage_costs("community", Rule(), Tariff.flat(4, 300_000, 50_000), stages, stages)
        homes = PlayingRooms(
            rooms, np.zeros(1, np.int64), rooms.setpoint_c, rooms.setpoint_c, ones[0], 0.1
        )
        play(costs, homes, Loads(ones, ones, ones), rooms.hold_w(rooms.setpoint_c, ones[0]))

    @property
    def _playing(self) -> Rooms:
        """The rooms as the game has them."""
        share = GAME_BAND if self.context.rules.correction_seconds else 1
        return self.rooms._replace(band_c=share * self.rooms.band_c)

    @property
    def _corrector(self) -> Correction | None:
        """An agent learns the rules while it runs, and they may change."""
        rules = self.context.rules
        if not (seconds := rules.correction_seconds):
            return None
        terms = seconds, -(-60 * rules.hold_minutes // seconds)
        if self._correction is None or self._correction[0] != terms:
            turns = self.members + np.arange(len(self.rows)) - np.searchsorted(self.rows, self.rows)
            self._correction = terms, Correction(self.settings, *terms, turns)
        return self._correction[1]

    @property
    def _horizon(self) -> int:
        return self.context.rules.horizon_minutes * 60 // STAGE_SECONDS

    def _window(self, first: int, stop: int) -> Timeline:
        return self._stages.window(first, min(stop, self._stages.slots))

    def _slots_under(self, stages: Timeline) -> Ints:
        first, stop = self.context.timeline.overlapping(stages.start, stages.end)
        return np.arange(first, min(stop, self.context.span.stop))

    async def _expected_in_slot(self, delivery: Delivery, stage: int) -> _Expected | None:
        """The meters tell something new only once a slot, so its stages share one outlook."""
        timeline, now = self.context.timeline, self._stages.time_of(stage)
        if (slot := timeline.slot_at(now)) != self._expected_slot or self._expected is None:
            self._expected, self._expected_slot = None, slot
            last = self._stages.slot_at(timeline.time_of(slot + 1) - 1)
            stages = self._window(stage, last + self._horizon)
            meters = await self.context.expect(delivery, self._slots_under(stages))
            self._expected = await self._expect(
                delivery.period, now, stages, meters, delivery.trades
            )
        return self._expected

    async def _expect(
        self, period: Period, now: int, stages: Timeline, meters: Expectation, trades: Trades
    ) -> _Expected | None:
        """Turn the slots under some stages into those stages. None without the weather."""
        context, ahead = self.context, self._slots_under(stages)
        known = stages.time_of(stages.slots - 1) if context.has_foresight else now
        if (outdoor_c := await context.outdoor_c(known, period.deadline)) is None:
            return None
        if not context.has_foresight:
            count = self._stages.slot_at(stages.end) - self._stages.slot_at(now)
            outdoor_c = forecast_outdoor_c(outdoor_c, count)

        slots = context.timeline.window(int(ahead[0]), int(ahead[-1]) + 1)
        columns = period.columns(ahead)
        ahead_only = trades.where((trades.slot >= columns[0]) & (trades.slot <= columns[-1]))
        traded_wh, traded_micro = ahead_only.net_by_member(
            len(meters.net_wh), period.timeline.slots
        )
        in_period = columns == ahead - period.span.start
        loads = Loads(
            stage_power_w(meters.net_wh * meters.available, slots, stages),
            stage_power_w(traded_wh[:, columns] * in_period, slots, stages),
            stage_means(traded_micro[:, columns], slots, stages),
        )
        tariff = context.tariff_ahead(ahead, period, period.span.stop - 1)
        costs = stage_costs(context.rules.objective, context.rule, tariff, slots, stages)
        players = [member for member, said in meters.neighbours.items() if said.has_rooms]
        outlook = Outlook(costs, loads, outdoor_c[-stages.slots :])
        return _Expected(self._stages.slot_at(stages.start), outlook, players)

    async def _play(
        self,
        stream: Stream[NetLoad],
        period: Period,
        expected: _Expected,
        start_c: Floats,
        target_c: Floats,
        wanted_w: Floats,
    ) -> Floats:
        """[room, stage]. The rooms of those who are not members hold their set point."""
        rules, outlook = self.context.rules, expected.outlook
        plays = period.enrolled[self.rows].any(axis=1) & (rules.objective != "setpoint")
        power_w = wanted_w if plays.all() else self.rooms.hold_w(start_c, outlook.outdoor_c)
        if not plays.any():
            return power_w
        kept = np.flatnonzero(plays)
        homes = PlayingRooms(
            self._playing.only(kept),
            self.members[kept],
            start_c[kept],
            target_c[kept],
            outlook.outdoor_c,
            rules.step_c,
        )
        game = (outlook.costs, homes, outlook.loads, wanted_w[kept])
        if expected.players:
            moment = max(self._stages.time_of(expected.first), period.timeline.start)
            turns = Turns(self.context.messenger, stream, moment, expected.players, period.deadline)
            result = await turns.play(*game)
        else:
            result = play(*game)
        power_w[kept] = result.power_w
        self.endings[result.ending] += 1
        self.rounds += result.rounds
        return power_w

    def _planned_w(self, plan: Plan | None, first: int, stop: int) -> Floats:
        """A plan's power from stage `first` on, as far towards `stop` as the plan reaches."""
        if plan and (start := self._first_planned(plan)) is not None and first >= start:
            return plan.notes["rooms_w"][:, first - start : stop - start]
        return np.zeros((len(self.rows), 0))

    def _planned_c(self, plan: Plan, stage: int) -> Floats:
        """Where a plan has the rooms as a stage begins. Without one, at their set points."""
        if (start := self._first_planned(plan)) is None:
            return self.rooms.setpoint_c
        return np.asarray(plan.notes["rooms_c"].take(stage - start - 1, axis=1, mode="clip"))

    def _first_planned(self, plan: Plan) -> int | None:
        """None for a plan without these rooms, as from before the household changed them."""
        has_rooms = len(plan.notes.get("rooms_w", ())) == len(self.rows)
        return self._stages.slot_at(int(plan.notes["rooms_start"])) if has_rooms else None


def _overlaid(power_w: Floats, first_stages_w: Floats) -> Floats:
    stages = min(power_w.shape[1], first_stages_w.shape[1])
    power_w[:, :stages] = first_stages_w[:, :stages]
    return power_w
