"""Who belongs to a community, when, and with what meter."""

from dataclasses import dataclass
from datetime import timedelta
from itertools import chain
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.community import Community
from commonwatt.inputs.settings.market import MemberSettings
from commonwatt.inputs.tables.words import listed
from commonwatt.model.errors import InputError
from commonwatt.model.rule import WHOLE_BP
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import MAX_WH, Bools, Ints


@dataclass(frozen=True)
class Roster:
    """The metered members, then the shared batteries, which have accounts of their own."""

    path: Path
    zone: ZoneInfo
    members: tuple[str, ...]
    settings: tuple[MemberSettings, ...]
    capacity_wh: tuple[int, ...]
    """The most that each meter may state for one slot."""

    def index_of(self, member: str, key: str) -> int:
        return index_of(member, self.members, self.path, key)

    def tenure(self, member: int, timeline: Timeline) -> tuple[int, int]:
        """The member's first slot and the one after its last, both within the timeline."""
        joined, left = self.settings[member].joined, self.settings[member].left
        last_day = timeline.local(timeline.slots, self.zone).date()
        first = timeline.first_slot_of(joined, self.zone) if joined else 0
        stop = timeline.first_slot_of(min(left or last_day, last_day) + timedelta(1), self.zone)
        return min(max(first, 0), timeline.slots), min(max(stop, 0), timeline.slots)

    def enrolled(self, timeline: Timeline) -> Bools:
        """[member, slot]"""
        enrolled = np.zeros((len(self.members), timeline.slots), np.bool_)
        for member, row in enumerate(enrolled):
            row[slice(*self.tenure(member, timeline))] = True
        return enrolled

    def share_bp(self, timeline: Timeline) -> Ints:
        """[member, slot]: the shares of the static key. One changes at local midnight."""
        share_bp = np.zeros((len(self.members), timeline.slots), np.int64)
        days = timeline.days(self.zone)
        for row, entry in zip(share_bp, self.settings, strict=True):
            for day, span in days if entry.share is not None else ():
                row[span] = int(entry.share_on(day) * WHOLE_BP / 100)
        return share_bp


def make_roster(community: Community) -> Roster:
    path, settings = community.path, community.settings
    members = community.members
    for battery in settings.batteries:
        if battery.name in members:
            raise InputError(f"{path}: batteries: the name {battery.name!r} is taken: pick another")
        if battery.name is not None:
            members += (battery.name,)

    stated: dict[str, MemberSettings] = {}
    for entry in settings.members:
        if entry.meters and entry.id not in members:
            # Its meters come in a later download.
            continue
        index_of(entry.id, members, path, "members")
        if entry.id in stated:
            raise InputError(f"{path}: members: {entry.id!r} has two entries: merge them")
        retail = entry.retail_import is not None or entry.retail_export is not None
        if retail and settings.settlement.grid_billed_by != "retailer":
            raise InputError(
                f"{path}: members: {entry.id!r} has a retail tariff: "
                'set grid_billed_by = "retailer" under [settlement], or remove it'
            )
        stated[entry.id] = entry

    entries = tuple(stated.get(member) or MemberSettings(id=member) for member in members)
    capacities = tuple(_capacity_wh(community, row, entry) for row, entry in enumerate(entries))
    return Roster(path, settings.timezone, members, entries, capacities)


def _capacity_wh(community: Community, row: int, entry: MemberSettings) -> int:
    """The stated capacity, or one so ample that it never cuts an order."""
    settings, readings = community.settings, community.readings
    peak_wh = max(
        int(wh[row : row + 1].max(initial=0)) for wh in (readings.import_wh, readings.export_wh)
    )
    units = chain.from_iterable(settings.devices.values())
    device_kw = sum(float(unit.power_kw) for unit in units if unit.meter == entry.id)
    peak_wh += int(np.ceil(device_kw * 1000 * community.timeline.slot_hours))
    if entry.capacity_kw is None:
        # A power of two, so that the ledger does not give away the exact peak.
        capacity_wh = 2 ** max(4 * peak_wh, 1000).bit_length()
    else:
        capacity_wh = int(entry.capacity_kw * 1000 * settings.interval_minutes / 60)
    capacity_wh = min(capacity_wh, MAX_WH)
    if peak_wh > capacity_wh:
        raise InputError(
            f"{community.path}: {entry.id!r} can reach {peak_wh} Wh in a slot, but its meter may "
            f"state {capacity_wh} Wh: check the readings' unit, its devices and its capacity_kw"
        )
    return capacity_wh


def index_of(member: str, members: tuple[str, ...], path: Path, key: str) -> int:
    """The place of a member that the file `path` names under `key`."""
    if member not in members:
        known = listed(members, 8)
        raise InputError(f"{path}: {key}: no member is called {member!r}: use one of {known}")
    return members.index(member)
