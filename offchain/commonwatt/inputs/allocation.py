"""The key in force, held against the members' shares and the grid operator's own allocation."""

import logging
from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.community import Community
from commonwatt.inputs.roster import Roster
from commonwatt.inputs.tables.words import listed
from commonwatt.inputs.tables.zones import local_text
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Bills, settle
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Trades
from commonwatt.model.units import MICRO, Bools, Ints, decimal_text, round_div

# A file's readings and its allocation are each rounded to whole Wh, so the two never quite agree.
_ROUNDING_WH, _ROUNDING_PERCENT = 2, 1

_log = logging.getLogger(__name__)


def check_key(community: Community) -> None:
    """Warn where the bills will not be what the settings or the meter files lead one to expect."""
    path, settings, readings = community.path, community.settings, community.readings
    rule, zone, timeline = settings.settlement.rule, settings.timezone, community.timeline
    holders = {entry.id for entry in settings.members if entry.share is not None}
    if rule.key == "dynamic" and holders:
        _log.warning('%s: members: no share counts until key = "static" is in [settlement]', path)
    drawing = set(_named(community.members, readings.import_wh > 0))
    if rule.key == "static" and (without := sorted(drawing - holders)):
        _log.warning(
            "%s: members: no share is given for %s, so no shared energy goes there: "
            "add one, or share = 0",
            path,
            listed(without),
        )

    if rule.key != "operator" and readings.allocated is None:
        return
    entries = settings.entries_of(community.members)
    roster = Roster(path, zone, community.members, entries, capacity_wh=())
    readings = readings.only(roster.enrolled(timeline))
    files = Allocation(path, community.members, timeline, zone, readings)
    if rule.key == "operator":
        files.require_whole()
    else:
        share_bp = roster.share_bp(timeline)
        files.compare(rule.key, settle(rule, community.tariff, readings, Trades.of(), share_bp))


class Allocation:
    """What meter files say that the grid operator allocated. `path` is the community's settings."""

    def __init__(
        self,
        path: Path,
        members: Sequence[str],
        timeline: Timeline,
        zone: ZoneInfo,
        readings: Readings,
    ) -> None:
        self._path, self._members, self._readings = path, members, readings
        self._timeline, self._zone = timeline, zone

    def require_whole(self) -> None:
        """For the operator's key, which has nothing else to bill by."""
        readings = self._readings
        if readings.allocated is None:
            raise InputError(
                f'{self._path}: settlement.key: "operator" bills what the grid operator allocated, '
                "but no meter file states that: use its report on the community, or a plain file "
                "with the columns shared_in_kwh and shared_out_kwh"
            )
        if (waiting := readings.present & ~readings.allocated).any():
            _log.warning(
                "%s: the grid operator's allocation is missing %s: those readings count as missing",
                self._path,
                self._where(waiting),
            )

    def compare(self, key: str, bills: Bills) -> None:
        """Warn if the bills of another key share energy otherwise than the files do."""
        readings = self._readings
        if readings.allocated is None:
            return
        taken_wh, given_wh = readings.allocation_wh
        differs = readings.allocated & (
            _beyond_rounding(taken_wh, bills.shared_in_uwh)
            | _beyond_rounding(given_wh, bills.shared_out_uwh)
        )
        if differs.any():
            _log.warning(
                "%s: the grid operator's allocation differs from the %s key %s. It allocates %s "
                'kWh, and the key %s kWh. To bill its figures, set key = "operator" and '
                'grid_billed_by = "retailer" in [settlement]',
                self._path,
                key,
                self._where(differs),
                decimal_text(int(taken_wh.sum()), 3),
                decimal_text(
                    round_div(int(bills.shared_in_uwh[readings.allocated].sum()), MICRO), 3
                ),
            )

    def _where(self, cells: Bools) -> str:
        slots = np.flatnonzero(cells.any(axis=0))
        first = local_text(self._timeline.time_of(int(slots[0])), self._zone)
        return (
            f"in {len(slots):,} of {self._timeline.slots:,} slots, first at {first}, "
            f"for {listed(_named(self._members, cells))}"
        )


def _beyond_rounding(stated_wh: Ints, by_key_uwh: Ints) -> Bools:
    allowed_uwh = _ROUNDING_WH * MICRO + by_key_uwh * _ROUNDING_PERCENT // 100
    return np.asarray(np.abs(stated_wh * MICRO - by_key_uwh) > allowed_uwh)


def _named(members: Sequence[str], cells: Bools) -> list[str]:
    return [members[row] for row in np.flatnonzero(cells.any(axis=1)).tolist()]
