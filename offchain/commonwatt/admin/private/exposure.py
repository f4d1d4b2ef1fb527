"""What private books make public, and whose load curve their totals would give away."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from commonwatt.inputs.community import Community
from commonwatt.inputs.roster import make_roster
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.tables.words import listed
from commonwatt.model.errors import InputError
from commonwatt.model.month import Month
from commonwatt.model.readings import Readings
from commonwatt.model.unit_prices import billed_wh

_DOMINANT_PERCENT = 90
"""In a slot where a member has this much of a total, the total is as good as its reading."""
_DAYS, _LEAST_WH = 30, 1000
"""Such slots expose it if they hold a day's worth of its month's energy, and more than a trace."""


def what_is_public(settings: Settings) -> str:
    totals = (
        "no totals"
        if settings.settlement.key == "operator"
        else "the community's total import and export in each slot"
    )
    return (
        "Whoever can read the chain will see, for good: the tariffs; for each member, by its "
        "number, its days, capacity, monthly bills, count of missing readings, VAT, fees and "
        f"payments; and {totals}. It will hold no name, and no member's readings."
    )


def exposed_curves(
    path: Path, settings: Settings, members: Sequence[str], readings: Readings, month: Month
) -> str:
    """Those that a month's totals would show, in words, if any. Refuses any without consent."""
    if settings.settlement.key == "operator":
        return ""
    energy_wh = billed_wh(settings.settlement.rule, readings)
    shown_wh = (energy_wh * (100 * energy_wh >= _DOMINANT_PERCENT * energy_wh.sum(0))).sum(axis=2)
    is_exposed = (shown_wh >= _LEAST_WH) & (_DAYS * shown_wh >= energy_wh.sum(axis=2))
    entries = settings.entries_of(members)

    def curves(chosen: Sequence[int]) -> str:
        ways = {"import": 0, "export": 1}
        named = {way: [members[n] for n in chosen if is_exposed[n, at]] for way, at in ways.items()}
        return " and ".join(
            f"the {way} of {listed(own, len(own))}" for way, own in named.items() if own
        )

    exposed = np.flatnonzero(is_exposed.any(axis=1)).tolist()
    if unasked := [number for number in exposed if not entries[number].consents_to_exposure]:
        raise InputError(
            f"{path}: members: the published totals of {month.name} would show {curves(unasked)}, "
            "since in many slots the others have next to none: add any downloads that are missing, "
            "or else ask each of them, and record a yes as consents_to_exposure = true"
        )
    return curves(exposed)


def consented(month: Month, curves: str) -> str:
    return f"the published totals of {month.name} show {curves}, with consent"


def exposures_so_far(community: Community) -> list[str]:
    """By the meter files that the settings name, month by month."""
    timeline, zone = community.timeline, community.settings.timezone
    # Shared batteries come last in the roster, and have no readings yet.
    enrolled = make_roster(community).enrolled(timeline)[: len(community.members)]
    readings = community.readings.only(enrolled)
    first_shown: dict[str, Month] = {}
    for month in sorted({Month(day.replace(day=1)) for day, _ in timeline.days(zone)}):
        span = month.span(timeline, zone)
        own = readings.window(span.start, span.stop)
        curves = exposed_curves(community.path, community.settings, community.members, own, month)
        first_shown.setdefault(curves, month)
    return [consented(month, curves) for curves, month in first_shown.items() if curves]
