"""Simulated thermostats: one game plans the period, and a short one steers every stage."""

import logging
from collections import Counter
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from commonwatt.devices.thermostat.game import Ending, Homes, play
from commonwatt.devices.thermostat.rooms import STAGE_SECONDS
from commonwatt.devices.thermostat.stages import rooms_of, slot_energy_wh
from commonwatt.model.readings import Readings
from commonwatt.model.trading import Trades
from commonwatt.model.units import Floats, Ints
from commonwatt.reports.section import Section
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Clearing, Period, Plan, Stage
from commonwatt.simulation.thermostat_model import site_of
from commonwatt.simulation.thermostat_outlook import DEVICE, Commitments, Expected, Foresight
from commonwatt.simulation.thermostat_report import Record, record_section, record_summary

_log = logging.getLogger(__name__)


class Thermostats(Stage):
    """Arrays are [room, stage] over the whole run. Temperatures are those at a stage's start."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._site = site = site_of(scenario)
        self._rooms = rooms_of(site.units)
        self._foresight = Foresight(scenario, site)
        self._horizon = site.settings.horizon_minutes * 60 // STAGE_SECONDS
        rooms, stages = len(site.units), site.stages.slots
        self._planned_w = np.zeros((rooms, stages))
        self._planned_c = np.zeros((rooms, stages + 1))
        self._planned = 0
        self._power_w = np.zeros((rooms, stages), np.int64)
        self._room_c = np.repeat(self._rooms.setpoint_c[:, None], stages + 1, axis=1)
        self._delivered = 0
        self._unused_w = np.zeros((rooms, 0))
        self._summed_w = np.zeros(rooms, np.int64)
        self._others_wh = np.zeros(site.slots.slots, np.int64)
        self._endings: Counter[Ending] = Counter()
        self._rounds = 0

    def plan(self, period: Period, plan: Plan) -> Plan:
        first, end = self._stages_of(period)
        # A plan ends at the set point. Ending it well after the period keeps all rooms from
        # returning there at once every midnight.
        stop = min(end + max(self._horizon, (end - first) // 4), self._site.stages.slots)
        gate = self._scenario.timeline.time_of(period.measured)
        expected = self._foresight.expect(
            Commitments.of(period, plan, Trades.of()), gate, first, stop
        )
        start_c = self._expected_room_c(gate, first, expected.outdoor_c[0])
        wanted_w = self._rooms.hold_w(start_c, expected.outdoor_c)
        earlier_w = self._planned_w[:, first : min(self._planned, stop)]
        wanted_w[:, : earlier_w.shape[1]] = earlier_w

        power_w = self._play(period, expected, start_c, self._rooms.setpoint_c, wanted_w)
        self._planned_w[:, first:stop], self._planned = power_w, stop
        self._planned_c[:, first + 1 : stop + 1] = self._rooms.path_c(
            start_c, expected.outdoor_c, power_w
        )
        load_wh = slot_energy_wh(power_w, self._site.stages.window(first, stop), period.timeline)
        return plan.with_device(DEVICE, self._by_member(load_wh) * period.enrolled)

    def deliver(self, period: Period, clearing: Clearing, readings: Readings) -> Readings:
        decided = Commitments.of(period, clearing.plan, clearing.trades)
        stages = self._site.stages
        first, end = self._stages_of(period)

        # The meters tell something new only once a slot, so its stages share one forecast.
        def slot_of(stage: int) -> int:
            return (stages.time_of(stage) - period.timeline.start) // period.timeline.slot_seconds

        for _, in_slot in groupby(range(self._delivered, end), slot_of):
            self._steer(decided, list(in_slot))
        self._delivered = end

        power_w = self._power_w[:, first:end]
        earlier_w = self._summed_w - np.abs(power_w).sum(axis=1)
        load_wh = slot_energy_wh(power_w, stages.window(first, end), period.timeline, earlier_w)
        at = period.span.start - self._scenario.span.start
        self._others_wh[at : at + period.timeline.slots] = readings.net_wh.sum(axis=0)
        return readings.with_load(self._by_member(load_wh))

    def _steer(self, decided: Commitments, stages: list[int]) -> None:
        """For each stage, play to the horizon, and run the first stage of the result."""
        first, last = stages[0], self._site.stages.slots
        now = self._site.stages.time_of(first)
        ahead = self._foresight.expect(decided, now, first, min(stages[-1] + self._horizon, last))
        for stage in stages:
            stop = min(stage + self._horizon, last)
            room_c, outdoor_c = self._room_c[:, stage].copy(), self._foresight.outdoor_c[stage]
            expected = ahead.window(stage - first, stop - first)
            measured_c = expected.outdoor_c + (outdoor_c - expected.outdoor_c[0])
            wanted_w = self._planned_w[:, stage:stop].copy()
            wanted_w[:, : self._unused_w.shape[1]] = self._unused_w
            target_c = self._planned_c[:, stop].copy()
            power_w = self._play(
                decided.period, replace(expected, outdoor_c=measured_c), room_c, target_c, wanted_w
            )
            command_w = self._rooms.command_w(room_c, outdoor_c, power_w[:, 0])
            self._power_w[:, stage], self._unused_w = command_w, power_w[:, 1:]
            self._summed_w += np.abs(command_w)
            self._room_c[:, stage + 1] = self._rooms.advance(room_c, outdoor_c, command_w)

    def _play(
        self,
        period: Period,
        expected: Expected,
        start_c: Floats,
        target_c: Floats,
        wanted_w: Floats,
    ) -> Floats:
        """[room, stage]. The rooms of those who are not members hold their set point."""
        site = self._site
        plays = period.enrolled[site.owner].any(axis=1) & (site.settings.objective != "setpoint")
        power_w = wanted_w if plays.all() else self._rooms.hold_w(start_c, expected.outdoor_c)
        if plays.any():
            kept = np.flatnonzero(plays)
            homes = Homes(
                self._rooms.only(kept),
                site.owner[kept],
                start_c[kept],
                target_c[kept],
                expected.outdoor_c,
                site.settings.step_c,
            )
            result = play(expected.terms, homes, expected.board, wanted_w[kept])
            power_w[kept] = result.power_w
            self._endings[result.ending] += 1
            self._rounds += result.rounds
        return power_w

    def _expected_room_c(self, gate: int, first: int, outdoor_c: float) -> Floats:
        """As measured at the gate, and from there as last planned."""
        measured = min(max((gate - self._site.stages.start) // STAGE_SECONDS, 0), first)
        room_c = self._room_c[:, measured]
        for stage in range(measured, first):
            command_w = self._rooms.command_w(room_c, outdoor_c, self._planned_w[:, stage])
            room_c = self._rooms.advance(room_c, outdoor_c, command_w)
        return room_c

    def _stages_of(self, period: Period) -> tuple[int, int]:
        """The first stage that overlaps a period, and the one after the last."""
        start, slots = self._site.stages.start, period.timeline
        return (slots.start - start) // STAGE_SECONDS, -((start - slots.end) // STAGE_SECONDS)

    def _by_member(self, room_wh: Ints) -> Ints:
        member_wh = np.zeros((len(self._scenario.roster.members), room_wh.shape[1]), np.int64)
        np.add.at(member_wh, self._site.owner, room_wh)
        return member_wh

    @cached_property
    def record(self) -> Record:
        """What happened. To be read once the run is over."""
        site, rooms = self._site, self._rooms
        return Record(
            site=site,
            zone=self._scenario.settings.timezone,
            room_c=self._room_c[:, 1:],
            power_w=self._power_w,
            hold_w=rooms.hold_w(rooms.setpoint_c, self._foresight.outdoor_c),
            metered=self._scenario.recorded.present[site.owner, self._scenario.span],
            others_wh=self._others_wh,
            endings=self._endings,
            rounds=self._rounds,
        )

    def summary(self) -> dict[str, Any]:
        for warning in self.record.warnings():
            _log.warning("%s", warning)
        return {DEVICE: record_summary(self.record)}

    def sections(self) -> list[Section]:
        return [record_section(self.record)]
