"""A community and a run's options, checked against each other."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from commonwatt.inputs.community import Community
from commonwatt.inputs.roster import Roster, make_roster
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.site import Site, read_site
from commonwatt.model.choices import ForecastName, MarketName
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.model.registry import DEVICES
from commonwatt.model.schedule import Schedule
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Bools, Ints


@dataclass(frozen=True)
class Options:
    market: MarketName = "auction"
    forecast: ForecastName = "history"
    first_day: date | None = None
    last_day: date | None = None
    """Local days, both included."""
    seed: int = 0
    workers: tuple[str, ...] = ()
    replay_share: float = 1.0
    """Of the workers' answers."""


@dataclass(frozen=True)
class Scenario:
    """Arrays run over the roster's members and all recorded slots: earlier ones are history."""

    community: Community
    options: Options
    roster: Roster
    recorded: Readings
    """What the meters recorded, before any simulated device. A shared battery records zeros."""
    span: slice
    """The slots to run."""
    schedule: Schedule
    site: Site

    @property
    def settings(self) -> Settings:
        return self.community.settings

    @property
    def timeline(self) -> Timeline:
        return self.community.timeline

    @property
    def tariff(self) -> Tariff:
        return self.community.tariff

    @property
    def periods(self) -> list[slice]:
        """Each period's slots. The last may be cut short."""
        step, stop = self.schedule.period_slots, self.span.stop
        return [slice(at, min(at + step, stop)) for at in range(self.span.start, stop, step)]

    @property
    def has_inverter(self) -> Bools:
        """[member]: a meter that ever exports is taken to have one that obeys an export cap."""
        return np.asarray(self.recorded.export_wh.any(axis=1))

    def share_bp(self, span: slice) -> Ints | None:
        """[member, slot]: the shares of the static key, if that is in force."""
        if self.settings.settlement.key != "static":
            return None
        return self.roster.share_bp(self.timeline.window(span.start, span.stop))

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that one use does not shift another."""
        return np.random.default_rng([self.options.seed, *purpose.encode()])


def make_scenario(community: Community, options: Options) -> Scenario:
    community.settings.market_for(options.market)
    _require_recorded_flows(community)
    roster = make_roster(community)
    timeline = community.timeline
    span = _span(community, options)
    period_slots = community.settings.period_slots(options.market)
    schedule = Schedule.usual(timeline.time_of(span.start), timeline.slot_seconds, period_slots)

    unmetered = len(roster.members) - len(community.members)
    billable = community.settings.settlement.rule.billable(community.readings)
    metered = billable.with_members(unmetered, present=True)
    recorded = metered.only(roster.enrolled(timeline))
    site = read_site(community, roster, timeline.window(span.start, span.stop))
    return Scenario(community, options, roster, recorded, span, schedule, site)


def _require_recorded_flows(community: Community) -> None:
    """The grid operator allocated what was metered, not what simulated devices make of it."""
    settings = community.settings
    for table in (*DEVICES, "grid"):
        if settings.settlement.key == "operator" and getattr(settings, table):
            raise InputError(
                f'{community.path}: {table}: a run would change the readings that key = "operator" '
                "has the allocation of: remove it, or choose another key"
            )


def _span(community: Community, options: Options) -> slice:
    timeline, zone = community.timeline, community.settings.timezone
    earliest = timeline.local(0, zone).date()
    latest = timeline.local(timeline.slots - 1, zone).date()
    first_day, last_day = options.first_day or earliest, options.last_day or latest
    if options.first_day and options.last_day and last_day < first_day:
        raise InputError(f"--to {last_day} is before --from {first_day}: swap them")
    if first_day > latest or last_day < earliest:
        raise InputError(
            f"{community.path}: the readings run from {earliest} to {latest}: "
            "choose --from and --to within them"
        )
    first = timeline.first_slot_of(max(first_day, earliest), zone)
    stop = timeline.first_slot_of(min(last_day, latest) + timedelta(days=1), zone)
    return slice(max(first, 0), min(stop, timeline.slots))
