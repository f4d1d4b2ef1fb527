"""A household's thermostats: a long game plans the period, and a short one steers each stage."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from commonwatt.devices.thermostat.rooms import STAGE_SECONDS
from commonwatt.devices.thermostat.stages import (
    STAGES_PER_DAY,
    forecast_outdoor_c,
    rooms_of,
    slot_energy_wh,
    stage_means,
    stage_power_w,
    terms_of,
)
from commonwatt.household.forecast import MEMORY_DAYS
from commonwatt.household.thermal_player import Announcement, Outlook, Player
from commonwatt.inputs.settings.thermostat import ThermalSettings
from commonwatt.live.agent.home import Expectation, Home
from commonwatt.live.agent.memory import Memory
from commonwatt.live.agent.plan import RoomsPlan, plan_of
from commonwatt.live.meters.sensors import Sensor, Wiring
from commonwatt.live.runtime.messages import ROOMS_PLAN, ROOMS_STAGE, Schedule, Stream
from commonwatt.live.runtime.peers import Limit, Task, Turn, wait_until
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats, Ints

_ROOM_C, _OUTDOOR_C = (-40, 70), (-70, 70)


class Thermostats:
    def __init__(self, home: Home, memory: Memory, wiring: Wiring) -> None:
        self._home, self._view, self._memory = home, home.view, memory
        self._units, self._journal = home.settings.thermostats, home.services.journal
        assert home.settings.outdoor is not None
        self._outdoor = Sensor(wiring, home.settings.outdoor, _OUTDOOR_C)
        self._rooms = [Sensor(wiring, unit.temperature, _ROOM_C) for unit in self._units]
        self._last: dict[str, Player] = {}
        home.peers.listen(ROOMS_PLAN)
        home.peers.listen(ROOMS_STAGE)

    def plan(
        self, period: int, slots: Timeline, expected: Mapping[int, Expectation], limit: Limit
    ) -> Task[tuple[Ints, RoomsPlan] | None]:
        """The load in each of the period's slots. `slots` are those of `expected`."""
        timeline = self._view.schedule.timeline(period)
        own = -(-(timeline.end - timeline.start) // STAGE_SECONDS)
        # A plan ends at the set point. Ending it well after the period keeps all rooms from
        # returning there at once every midnight.
        stages = Timeline(slots.start, STAGE_SECONDS, own + max(self._horizon, own // 4))
        yield from wait_until(self._view, lambda: self._outdoor.is_fresh(0), limit.times(0.5))
        if (outdoor_c := self._outdoor_c(stages)) is None:
            return None
        outlook = self._outlook(slots, stages, expected, self._planned_c(slots.start), outdoor_c)
        player = yield from self._play(ROOMS_PLAN, outlook, (slots, stages), expected, limit)
        plan = RoomsPlan(start=stages.start, room_c=player.path_c().tolist())
        return slot_energy_wh(player.power_w, stages, timeline).sum(axis=0), plan

    def steer(
        self, start: int, slots: Timeline, expected: Mapping[int, Expectation], limit: Limit
    ) -> Task[Ints | None]:
        """[room]: the signed watts for the stage at `start`. None if a sensor has failed."""
        sensors = (self._outdoor, *self._rooms)
        yield from wait_until(
            self._view, lambda: all(one.is_fresh(start) for one in sensors), limit.times(0.5)
        )
        stages = Timeline(max(start, slots.start), STAGE_SECONDS, self._horizon)
        room_c, outdoor_c = [room.value() for room in self._rooms], self._outdoor_c(stages)
        if outdoor_c is None or None in room_c:
            return None
        offset = (slots.start - self._view.schedule.start(self._view.period)) // slots.slot_seconds
        traded_micro = np.pad(self._home.traded(self._view.period)[1][offset:], (0, slots.slots))
        outlook = replace(
            self._outlook(slots, stages, expected, np.array(room_c), outdoor_c),
            start=start,
            target_c=self._planned_c(stages.end),
            traded_micro=stage_means(traded_micro[: slots.slots], slots, stages),
        )
        player = yield from self._play(ROOMS_STAGE, outlook, (slots, stages), expected, limit)
        self._remember(start, float(outdoor_c[0]), player.command_w())
        return player.command_w()

    @property
    def _horizon(self) -> int:
        return self._home.rules.horizon_minutes * 60 // STAGE_SECONDS

    def _outlook(
        self,
        slots: Timeline,
        stages: Timeline,
        expected: Mapping[int, Expectation],
        room_c: Floats,
        outdoor_c: Floats,
    ) -> Outlook:
        first = (slots.start - self._view.terms.genesis) // slots.slot_seconds
        tariff, rule = self._memory.tariff_ahead(first, slots.slots), self._view.terms.rule
        own = expected[self._home.number]
        return Outlook(
            stages.start,
            terms_of(self._home.rules.objective, rule, tariff, slots, stages),
            stage_power_w(own.net_wh, slots, stages),
            outdoor_c,
            room_c,
            traded_w=stage_power_w(own.traded_wh, slots, stages),
        )

    def _play(
        self,
        stream: Stream[Schedule],
        outlook: Outlook,
        timelines: tuple[Timeline, Timeline],
        expected: Mapping[int, Expectation],
        limit: Limit,
    ) -> Task[Player]:
        """Households with thermostats take turns by their numbers. The others only forecast."""
        peers, number, rules = self._home.peers, self._home.number, self._home.rules
        settings = ThermalSettings.model_construct(objective=rules.objective, step_c=rules.step_c)
        player = Player(_name(number), self._units, settings, outlook, self._last.get(stream.name))
        for member, one in expected.items():
            if not one.has_rooms:
                watts = stage_power_w(np.stack((one.net_wh, one.traded_wh)), *timelines)
                net_w, traded_w = map(tuple, watts.astype(np.int64).tolist())
                player.hear(Announcement(_name(member), outlook.start, 0, net_w, traded_w))
        players = sorted(member for member, one in expected.items() if one.has_rooms)

        def hear(senders: list[int], turn: Turn) -> Task[None]:
            # Each may have had to wait for a silent one before it.
            for sender in senders:
                for said in (yield from peers.gather(stream, turn, [sender], limit)).values():
                    watts = (tuple(said.net_w), tuple(said.traded_w))
                    player.hear(Announcement(_name(sender), *turn, *watts))

        turn, place = Turn(outlook.start), players.index(number)
        while True:
            if turn.round:
                yield from hear(players[:place], turn)
                player.take_turn()
            own = player.announcement
            peers.say(stream, turn, Schedule(net_w=list(own.net_w), traded_w=list(own.traded_w)))
            yield from hear(players[place:] if turn.round else players, turn)
            if player.end_round():
                break
            turn = Turn(outlook.start, turn.round + 1)
        self._last[stream.name] = player
        return player

    def _planned_c(self, time: int) -> Floats:
        """Where the latest plan has the rooms at a time, or else their set points."""
        for period in (self._view.period + 1, self._view.period):
            plan = plan_of(self._journal, period)
            if plan and (rooms := plan.rooms) and len(rooms.room_c) == len(self._units):
                ends = rooms.start + STAGE_SECONDS * np.arange(1, len(rooms.room_c[0]) + 1)
                if rooms.start < time:
                    return np.array([np.interp(time, ends, path) for path in rooms.room_c])
        return rooms_of(self._units).setpoint_c

    def _outdoor_c(self, stages: Timeline) -> Floats | None:
        if (latest_c := self._outdoor.value()) is None:
            return None
        now = self._view.now // STAGE_SECONDS
        query = "SELECT stage, millidegrees / 1000.0 FROM outdoor WHERE stage < ? ORDER BY stage"
        known, known_c = np.array([*self._journal.run(query, now), (now, latest_c)]).T
        past_c = np.interp(np.arange(known[0], now + 1), known, known_c)
        skipped = max(stages.start // STAGE_SECONDS - now, 0)
        return forecast_outdoor_c(past_c, skipped + stages.slots)[skipped:]

    def _remember(self, start: int, outdoor_c: float, power_w: Ints) -> None:
        """Once for a stage, even if a restart steers it twice."""
        journal, terms, stage = self._journal, self._view.terms, start // STAGE_SECONDS
        if journal.run("SELECT 1 FROM outdoor WHERE stage = ?", stage):
            return
        slots = (start + np.arange(0, STAGE_SECONDS, 60) - terms.genesis) // terms.slot_seconds
        load_wh = np.bincount(slots - slots[0]) * np.abs(power_w).sum() / 60
        with journal.atomically():
            journal.run("INSERT INTO outdoor VALUES (?, ?)", stage, round(1000 * outdoor_c))
            journal.run("DELETE FROM outdoor WHERE stage < ?", stage - MEMORY_DAYS * STAGES_PER_DAY)
            self._memory.add_rooms_load(int(slots[0]), np.rint(load_wh).astype(np.int64))


def _name(member: int) -> str:
    """Players sort by name."""
    return f"{member:05d}"
