"""What community.toml says that a deployment shall be, before any chain is asked."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.admin.price_bounds import price_bounds, require_within_bounds
from commonwatt.admin.private.exposure import exposures_so_far
from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community, load_settings
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.roster import make_roster
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.deployment import MemberAddresses
from commonwatt.inputs.settings.market import MemberSettings
from commonwatt.inputs.tables.words import listed
from commonwatt.ledger.chain.gas import Workload
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.terms import MIN_KEY_DELAY, NO_END, Meter, Terms
from commonwatt.model.choices import MarketName
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.model.schedule import Schedule
from commonwatt.model.timeline import DAY_SECONDS, Timeline
from commonwatt.model.units import MAX_WH

NO_METER = "0x" + "00" * 18 + "dead"
"""The meter key of a member whose readings come from downloads. Nobody holds it."""

# Above a three-phase house connection of 63 A, so that a new heat pump or roof needs no new meter.
AMPLE_KW = Decimal(50)
_CAPACITY_HEADROOM = 2
_SPARE_PLACES, _ROOMY_UP_TO = 20, 1000
_YEARS = range(1971, 3000)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Applicant:
    id: str
    address: str | None
    """None where the operator's key acts for it."""
    meter: Meter

    @classmethod
    def of(
        cls, entry: MemberSettings, addresses: MemberAddresses, slots: Timeline, zone: ZoneInfo
    ) -> Self:
        """`slots` starts at the deployment's first."""
        first = max(slot_of(entry.joined, slots, zone), 0) if entry.joined else 0
        stop = max(slot_after(entry.left, slots, zone), first) if entry.left else NO_END
        meter = Meter(
            key=addresses.meter or NO_METER,
            capacity_wh=capacity_wh(entry.capacity_kw or AMPLE_KW, slots.slot_seconds),
            first_slot=first,
            stop_slot=stop,
        )
        return cls(entry.id, addresses.member, meter)


@dataclass(frozen=True)
class Specification:
    path: Path
    """Its community.toml."""
    settings: Settings
    market: MarketName
    terms: Terms
    """On the real clock."""
    applicants: tuple[Applicant, ...]
    """In the order of the numbers that they will get."""
    predecessor: str | None = None
    """The community that it takes over from."""

    @property
    def labels(self) -> Labels:
        return Labels.of(self.settings, tuple(applicant.id for applicant in self.applicants))


def specify(
    path: Path,
    market: MarketName | None,
    first_day: date | None = None,
    addresses: Mapping[str, MemberAddresses] | None = None,
) -> Specification:
    """It starts on `first_day`, with the meter files, or today. `addresses` add to the file's."""
    settings = load_settings(path)
    market = settings.market_for(market)
    addresses = {**settings.deployment.addresses, **(addresses or {})}
    community = _with_members(recorded(path, settings, first_day), set(addresses))
    slots = slots_from(community, first_day)
    return specify_for(community, market, slots, _applicants(community, addresses, slots))


def specify_for(
    community: Community, market: MarketName, slots: Timeline, applicants: tuple[Applicant, ...]
) -> Specification:
    """`slots` starts at the deployment's first."""
    path, settings, stated = community.path, community.settings, community.settings.deployment
    rule, with_token = settings.settlement.rule, stated.token is not None
    if with_token and stated.key_delay_seconds < MIN_KEY_DELAY:
        raise InputError(
            f"{path}: deployment.key_delay: with a token it guards the members' deposits against "
            f"the operator: make it at least {MIN_KEY_DELAY // DAY_SECONDS} days"
        )
    schedule = Schedule.usual(slots.start, slots.slot_seconds, settings.period_slots(market))
    most = Workload(schedule.period_slots, rule, market != "pool", with_token).most_members()
    room = _room(community, len(applicants), most)
    terms = Terms.usual(schedule, rule, room, market, with_token).changed(
        reading_window=stated.reading_window_seconds,
        correction_window=stated.correction_window_seconds,
        key_delay=stated.key_delay_seconds,
        max_capacity_wh=_max_capacity_wh(settings, applicants),
        **price_bounds(community),
    )
    require_within_bounds(path, terms, community.tariff, "widen it under [deployment]")
    for applicant in applicants:
        require_admissible(terms, applicant.id, applicant.meter, stated.private)
    for line in exposures_so_far(community) if stated.private else ():
        _log.warning("%s", line)
    return Specification(path, settings, market, terms, applicants)


def slots_from(community: Community, first_day: date | None) -> Timeline:
    """No slots yet, from the start of a day, or else of the community's first."""
    zone, timeline = community.settings.timezone, community.timeline
    first = slot_of(first_day or timeline.local(0, zone).date(), timeline, zone)
    return timeline.window(first, first)


def slot_of(day: date, slots: Timeline, zone: ZoneInfo) -> int:
    """The first slot of a local day. A day in the far past or future counts as a nearer one."""
    year = min(max(day.year, _YEARS.start), _YEARS.stop)
    return slots.first_slot_of(day if year == day.year else date(year, 1, 1), zone)


def slot_after(day: date, slots: Timeline, zone: ZoneInfo) -> int:
    return slot_of(min(day, date(_YEARS.stop, 1, 1)) + timedelta(days=1), slots, zone)


def has_meter(meter: Meter) -> bool:
    return meter.key != NO_METER


def capacity_wh(capacity_kw: Decimal, slot_seconds: int) -> int:
    return min(int(capacity_kw * 1000 * slot_seconds / 3600), MAX_WH)


def capacity_kw(capacity_wh: int, slot_seconds: int) -> Decimal:
    """Rounded up to the watt, so that stating it again gives the same Wh."""
    return Decimal(-(-capacity_wh * 3600 // slot_seconds)) / 1000


def require_admissible(terms: Terms, name: str, meter: Meter, is_private: bool) -> None:
    if meter.capacity_wh > terms.max_capacity_wh:
        stated, most = (
            capacity_kw(wh, terms.slot_seconds) for wh in (meter.capacity_wh, terms.max_capacity_wh)
        )
        raise InputError(
            f"{name!r} would have a capacity of {stated:f} kW, but the deployment's "
            f"max_capacity_kw is {most:f}: state a lower capacity"
        )
    if (terms.allocated or is_private) and has_meter(meter):
        where = "in private books" if is_private else 'under key = "operator"'
        raise InputError(
            f"{name!r} has a meter address, but {where} only the data provider states readings: "
            "leave the address out"
        )


def require_as_deployed(path: Path, settings: Settings, mirror: Mirror) -> None:
    """Under another zone or currency, the file's prices would mean something else."""
    is_private = settings.deployment.private
    for key, stated, deployed in (
        ("interval_minutes", settings.interval_minutes, mirror.terms.slot_seconds // 60),
        ("timezone", settings.timezone.key, mirror.description.timezone.key),
        ("currency", settings.currency, mirror.description.currency),
        ("settlement.key", settings.settlement.key, mirror.terms.rule.key),
        ("deployment.private", *(str(on).lower() for on in (is_private, mirror.is_private))),
    ):
        if stated != deployed:
            raise InputError(
                f"{path}: {key}: it is {stated}, but the deployment has {deployed} for good: "
                "change it back" + ("" if key == "currency" else ", or run `commonwatt retire`")
            )


def recorded(path: Path, settings: Settings, first_day: date | None) -> Community:
    """With no meter files, a day of nobody's readings: its prices set the tariff's bounds."""
    if settings.meters:
        return load_community(path)
    zone, slot_seconds = settings.timezone, settings.interval_minutes * 60
    clock = Timeline(0, 60, 0)
    midnight = clock.time_of(slot_of(first_day or datetime.now(zone).date(), clock, zone))
    day = Timeline(midnight, slot_seconds, DAY_SECONDS // slot_seconds)
    tariff = read_tariff(settings, path, day)
    return Community(path, settings, (), day, Readings.missing(0, day.slots), tariff)


def _with_members(community: Community, named: set[str]) -> Community:
    """Add those that the settings name and the meter files lack."""
    settings, readings = community.settings, community.readings
    shared_batteries = {battery.name for battery in settings.batteries}
    named = named | {entry.id for entry in settings.members}
    unmetered = tuple(sorted(named - shared_batteries - set(community.members)))
    if unmetered and settings.meters:
        _log.warning(
            "%s: no meter file has %s, but each is admitted", community.path, listed(unmetered)
        )
    padded = readings.with_members(len(unmetered), present=False)
    return replace(community, members=community.members + unmetered, readings=padded)


def _applicants(
    community: Community, addresses: Mapping[str, MemberAddresses], slots: Timeline
) -> tuple[Applicant, ...]:
    roster, readings = make_roster(community), community.readings
    stated_kw = community.settings.deployment.max_capacity_kw
    most_wh = MAX_WH if stated_kw is None else capacity_wh(stated_kw, slots.slot_seconds)
    applicants = []
    # A shared battery is a member with no readings.
    readings = readings.with_members(len(roster.members) - len(readings.present), present=False)
    peaks_wh = np.maximum(readings.import_wh, readings.export_wh).max(axis=1, initial=0)
    for entry, seen_wh, peak_wh in zip(roster.settings, roster.capacity_wh, peaks_wh, strict=True):
        own = addresses.get(entry.id, MemberAddresses())
        applicant = Applicant.of(entry, own, slots, roster.zone)
        ample_wh = applicant.meter.capacity_wh
        # A capacity is public. So private books give the usual one to all whose peak it holds.
        if not community.settings.deployment.private or peak_wh > ample_wh:
            ample_wh = max(seen_wh, ample_wh)
        ample = {"capacity_wh": ample_wh if entry.capacity_kw else min(ample_wh, most_wh)}
        applicants.append(replace(applicant, meter=applicant.meter.model_copy(update=ample)))
    return tuple(applicants)


def _room(community: Community, members: int, most: int) -> int:
    stated = community.settings.deployment.max_members
    if stated is None:
        return max(min(members + max(members // 2, _SPARE_PLACES), _ROOMY_UP_TO, most), members)
    if stated < members:
        raise InputError(
            f"{community.path}: deployment.max_members: it is {stated}, but there are {members} "
            "members: raise it"
        )
    return stated


def _max_capacity_wh(settings: Settings, applicants: Sequence[Applicant]) -> int:
    """Unless it is stated, only a token needs it: it limits what an invented member can cost."""
    stated, slot_seconds = settings.deployment, settings.interval_minutes * 60
    if stated.max_capacity_kw is not None:
        return capacity_wh(stated.max_capacity_kw, slot_seconds)
    if stated.token is None:
        return MAX_WH
    usual_wh = capacity_wh(AMPLE_KW, slot_seconds)
    largest_wh = max((one.meter.capacity_wh for one in applicants), default=usual_wh)
    return min(_CAPACITY_HEADROOM * max(largest_wh, usual_wh), MAX_WH)
