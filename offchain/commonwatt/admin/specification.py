"""What community.toml says that a deployment shall be, before any chain is asked."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.community import Community
from commonwatt.inputs.load import load_community, load_settings
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.roster import make_roster
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.deployment import MemberAddresses
from commonwatt.inputs.settings.market import MemberSettings
from commonwatt.inputs.tables.words import listed
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.terms import NO_END, Meter, Terms, require_version_1_rule
from commonwatt.model.choices import MarketName
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.model.schedule import Schedule
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import DAY_SECONDS, Timeline
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH, MICRO, decimal_text, to_micro

NO_METER = "0x" + "00" * 18 + "dead"
"""The meter key of a member whose readings come from downloads. Nobody holds it."""

# Above a three-phase house connection of 63 A, so that a new heat pump or roof needs no new meter.
_AMPLE_KW = Decimal(50)
_PRICE_HEADROOM = 10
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
            capacity_wh=capacity_wh(entry.capacity_kw or _AMPLE_KW, slots.slot_seconds),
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
    community = _with_members(_recorded(path, settings, first_day), set(addresses))
    zone, timeline = settings.timezone, community.timeline
    first = slot_of(first_day or timeline.local(0, zone).date(), timeline, zone)
    slots = timeline.window(first, first)
    applicants = _applicants(community, addresses, slots)
    schedule = Schedule.usual(slots.start, slots.slot_seconds, settings.period_slots(market))
    stated = settings.deployment
    terms = Terms.usual(
        schedule, settings.settlement.rule, _room(community, len(applicants)), market
    ).changed(
        reading_window=stated.reading_window_seconds,
        correction_window=stated.correction_window_seconds,
        key_delay=stated.key_delay_seconds,
        **_price_bounds(community),
    )
    require_version_1_rule(path, settings.settlement.rule, community.tariff)
    require_within_bounds(path, terms, community.tariff, "widen it under [deployment]")
    return Specification(path, settings, market, terms, applicants)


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


def require_as_deployed(path: Path, settings: Settings, mirror: Mirror) -> None:
    """Under another zone or currency, the file's prices would mean something else."""
    for key, stated, deployed in (
        ("interval_minutes", settings.interval_minutes, mirror.terms.slot_seconds // 60),
        ("timezone", settings.timezone.key, mirror.description.timezone.key),
        ("currency", settings.currency, mirror.description.currency),
        ("settlement.key", settings.settlement.key, mirror.terms.rule.key),
    ):
        if stated != deployed:
            raise InputError(
                f"{path}: {key}: it is {stated}, but the deployment has {deployed} for good: "
                "change it back"
            )


def require_within_bounds(path: Path, terms: Terms, tariff: Tariff, mend: str) -> None:
    require_version_1_rule(path, terms.rule, tariff)
    prices = np.concatenate([tariff.import_micro, tariff.export_micro])
    lowest, highest, fee = int(prices.min()), int(prices.max()), int(tariff.fee_micro.max())
    for broken, key, found, bound in (
        (lowest < terms.min_price_micro, "min_price", lowest, terms.min_price_micro),
        (highest > terms.max_price_micro, "max_price", highest, terms.max_price_micro),
        (fee > terms.max_fee_micro, "max_fee", fee, terms.max_fee_micro),
    ):
        if broken:
            raise InputError(
                f"{path}: tariff: {decimal_text(found, 6)} per kWh is beyond the deployment's "
                f"{key} of {decimal_text(bound, 6)}: check the tariff, or {mend}"
            )


def _recorded(path: Path, settings: Settings, first_day: date | None) -> Community:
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
    roster = make_roster(community)
    applicants = []
    for entry, seen_wh in zip(roster.settings, roster.capacity_wh, strict=True):
        own = addresses.get(entry.id, MemberAddresses())
        applicant = Applicant.of(entry, own, slots, roster.zone)
        ample = {"capacity_wh": max(seen_wh, applicant.meter.capacity_wh)}
        applicants.append(replace(applicant, meter=applicant.meter.model_copy(update=ample)))
    return tuple(applicants)


def _room(community: Community, members: int) -> int:
    stated = community.settings.deployment.max_members
    if stated is None:
        return max(min(members + max(members // 2, _SPARE_PLACES), _ROOMY_UP_TO), members)
    if stated < members:
        raise InputError(
            f"{community.path}: deployment.max_members: it is {stated}, but there are {members} "
            "members: raise it"
        )
    return stated


def _price_bounds(community: Community) -> dict[str, int]:
    """Unless stated, they follow from today's prices, since no one number suits every currency."""
    stated, tariff = community.settings.deployment, community.tariff
    prices = (tariff.import_micro, tariff.export_micro, tariff.fee_micro)
    dearest = max(int(np.abs(price).max()) for price in prices) or MICRO
    widest = min(_PRICE_HEADROOM * dearest, MAX_PRICE_MICRO)
    bounds = {
        "min_price_micro": (stated.min_price, -widest),
        "max_price_micro": (stated.max_price, widest),
        "max_fee_micro": (stated.max_fee, dearest),
    }
    return {key: usual if own is None else to_micro(own) for key, (own, usual) in bounds.items()}
