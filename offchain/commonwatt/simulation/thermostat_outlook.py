"""What the households expect of the coming stages, given what they know by then."""

from dataclasses import dataclass

import numpy as np

from commonwatt.devices.thermostat.costs import StageCosts
from commonwatt.devices.thermostat.game import Loads
from commonwatt.devices.thermostat.rooms import STAGE_SECONDS
from commonwatt.devices.thermostat.stages import (
    STAGES_PER_DAY,
    forecast_outdoor_c,
    stage_means,
    stage_power_w,
    terms_of,
)
from commonwatt.household.forecast import MEMORY_DAYS, forecast_wh
from commonwatt.model.trading import Trades
from commonwatt.model.units import Floats, Ints
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Period, Plan
from commonwatt.simulation.thermostat_model import Site

DEVICE = "thermostats"


@dataclass(frozen=True)
class Commitments:
    """What is already decided for a period. Arrays of [member, slot]."""

    period: Period
    other_devices_wh: Ints
    traded_wh: Ints
    """Bought, less sold."""
    traded_micro: Floats

    @classmethod
    def of(cls, period: Period, plan: Plan, trades: Trades) -> "Commitments":
        other_devices_wh = plan.net_wh - plan.forecast_wh - plan.device_wh.get(DEVICE, 0)
        traded_wh, paid = np.zeros_like(plan.forecast_wh), np.zeros(plan.forecast_wh.shape)
        for side, wh in ((trades.buyer, trades.wh), (trades.seller, -trades.wh)):
            np.add.at(traded_wh, (side, trades.slot), wh)
            np.add.at(paid, (side, trades.slot), wh * trades.price_micro.astype(np.float64))
        price = np.divide(paid, traded_wh, out=np.zeros_like(paid), where=traded_wh != 0)
        return cls(period, other_devices_wh, traded_wh, price)


@dataclass(frozen=True)
class Expected:
    """Over a run of stages."""

    terms: StageCosts
    board: Loads
    outdoor_c: Floats

    def window(self, first: int, stop: int) -> "Expected":
        terms, span = self.terms, slice(first, stop)
        return Expected(
            terms._replace(
                import_micro=terms.import_micro[span],
                export_micro=terms.export_micro[span],
                fee_micro=terms.fee_micro[span],
            ),
            Loads(*(np.ascontiguousarray(table[:, span]) for table in self.board)),
            self.outdoor_c[span],
        )


class Foresight:
    def __init__(self, scenario: Scenario, site: Site) -> None:
        self._scenario, self._site = scenario, site
        self._is_perfect = scenario.options.forecast == "perfect"
        self._recorded_wh = scenario.recorded.net_wh
        self._enrolled = scenario.roster.enrolled(scenario.timeline)
        self._rule = scenario.settings.settlement.rule
        recorded_before = (site.stages.start - int(site.weather.times[0])) // STAGE_SECONDS
        self._past_stages = min(max(recorded_before, 0), MEMORY_DAYS * STAGES_PER_DAY)
        self._weather_c = site.weather.at(
            site.stages.window(-self._past_stages, site.stages.slots).starts()
        )
        self.outdoor_c = self._weather_c[self._past_stages :]
        """As it turns out, at the start of each stage of the run."""

    def expect(self, decided: Commitments, now: int, first: int, stop: int) -> Expected:
        """The stages from `first` to `stop`, as they look at the Unix time `now`."""
        scenario, span = self._scenario, decided.period.span
        timeline, stages = scenario.timeline, self._site.stages.window(first, stop)
        first_slot = (stages.start - timeline.start) // timeline.slot_seconds
        stop_slot = min(
            -((timeline.start - stages.end) // timeline.slot_seconds), scenario.span.stop
        )
        ahead, slots = np.arange(first_slot, stop_slot), timeline.window(first_slot, stop_slot)
        measured = min((now - timeline.start) // timeline.slot_seconds, first_slot)

        # Beyond the period, other devices are taken to go on as they end it. Nothing is traded yet.
        column = np.clip(ahead, span.start, span.stop - 1) - span.start
        base_wh = self._meters_wh(measured, ahead) + decided.other_devices_wh[:, column]
        traded_wh = decided.traded_wh[:, column] * (column == ahead - span.start)
        board = Loads(
            stage_power_w(base_wh * self._enrolled[:, ahead], slots, stages),
            stage_power_w(traded_wh, slots, stages),
            stage_means(decided.traded_micro[:, column], slots, stages),
        )
        tariff = scenario.tariff.at(self._priced_like(ahead, published=span.stop))
        terms = terms_of(self._site.settings.objective, self._rule, tariff, slots, stages)
        return Expected(terms, board, self._outdoor_c(now, first, stop))

    def _meters_wh(self, measured: int, ahead: Ints) -> Ints:
        if self._is_perfect:
            return self._recorded_wh[:, ahead]
        return forecast_wh(
            self._recorded_wh[:, :measured],
            self._scenario.recorded.present[:, :measured],
            ahead,
            self._scenario.timeline.slots_per_day,
        )

    def _priced_like(self, ahead: Ints, published: int) -> Ints:
        """A slot whose tariff is not yet published is priced as at that time of the last day."""
        if self._is_perfect:
            return ahead
        day = self._scenario.timeline.slots_per_day
        like = ahead - np.maximum((ahead - published) // day + 1, 0) * day
        return np.where(like < 0, published - 1, like)

    def _outdoor_c(self, now: int, first: int, stop: int) -> Floats:
        if self._is_perfect:
            return self.outdoor_c[first:stop]
        latest = min(max((now - self._site.stages.start) // STAGE_SECONDS, 0), first)
        known = self._past_stages + latest + 1
        past_c = self._weather_c[max(known - 1 - MEMORY_DAYS * STAGES_PER_DAY, 0) : known]
        return forecast_outdoor_c(past_c, stop - latest)[first - latest :]
