"""The layout of a table of no known format, from its settings, its headings and its cells."""

from collections.abc import Collection
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from commonwatt.inputs.meters import lexicon
from commonwatt.inputs.meters.day_rows import is_period, numbered_periods
from commonwatt.inputs.meters.labels import Labels, labels_of
from commonwatt.inputs.meters.layout import Layout, Value, time_of
from commonwatt.inputs.meters.meter import grouped
from commonwatt.inputs.meters.profile import ANY_TABLE, Profile
from commonwatt.inputs.meters.unknown import advice
from commonwatt.inputs.meters.unknown.candidates import Candidate, Sample, candidates_of
from commonwatt.inputs.meters.unknown.columns import Roles, find_roles
from commonwatt.inputs.meters.unknown.flows import Doubt, Selection, choose_flows, refuse_twins
from commonwatt.inputs.meters.unknown.members import choose_members
from commonwatt.inputs.meters.unknown.shapes import timing_without_totals
from commonwatt.inputs.meters.unknown.stated import apply_settings, stated_columns
from commonwatt.inputs.meters.vocabulary import has_word, name_in
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.time_columns import TimeColumns, Timing, has_clock, read_timing
from commonwatt.inputs.tables.words import listed, matches, unit_in

_MOST_CANDIDATES = 50_000


def infer_layout(
    table: Table, entry: MeterSettings, zone: tzinfo, known: Collection[str]
) -> Layout:
    """`zone` is the community's, and `known` are the ids of its members."""
    if not any(column.heading for column in table.columns) and not entry.named_columns:
        raise table.source.error(
            f"it has no header: add one, or {table.source.setting('the columns by their numbers')}",
            time_column=Choice("a column's number from 1, or those of a date and a time"),
            import_column=Choice("take this line out if there is no import"),
            export_column=Choice("likewise"),
        )
    timing, time = timing_without_totals(table)
    table = timing.table
    advice.note_time(table, time)
    stated = stated_columns(table, entry)
    free = [column for column in table.columns if column not in time and column not in stated]
    periods = [] if stated else _period_columns(free, time)
    roles = find_roles(timing, [c for c in free if c not in periods], list(stated), entry)
    advice.note_roles(table, roles)
    # The periods of a day's row are one series, for which the first stands.
    roles = replace(roles, numbers=periods[:1] or roles.numbers)
    are_members = all(column.heading in known for column in roles.numbers)
    layout = _layout(timing, roles, entry, zone, bool(periods), are_members)
    if not periods:
        return layout
    values = tuple(replace(value, column=column) for value in layout.values for column in periods)
    return replace(
        layout, values=values, profile=replace(layout.profile, day_rows=True, cumulative=False)
    )


def layout_of_sensors(table: Table, profile: Profile, entry: MeterSettings, zone: tzinfo) -> Layout:
    """For a profile that knows its columns, but whose labels are names that users gave."""
    value, label = (table.find(pattern or "") for pattern in (profile.value, profile.label))
    assert value is not None
    assert label is not None
    timing = read_timing(table, time_of(table, profile), profile.day_first)
    roles = Roles([value], None, [label], None, [], None)
    labels = labels_of(table, [label], None)
    selection = Selection(_candidates(timing, roles, labels, zone))
    selection.drop_if(lambda one: matches(".*(power|leistung)", one.label_text), "not a register")
    _settle_feed_in(table, [one for one in selection.kept if not one.name.is_other])
    for one in selection.kept:
        one.is_register = one.is_owner_named = True
    _choose(table, labels, selection, has_meter_column=False, is_vouched=True)
    values = tuple(Value(value, one.meaning, label=one.label) for one in selection.kept)
    return Layout(profile, timing, values, labels)


def _settle_feed_in(table: Table, sensors: list[Candidate]) -> None:
    """A sensor called feed_in counts export in some homes and import in others."""
    feeds = [one for one in sensors if has_word(lexicon.FEED_IN, one.label_text)]
    others = {one.name.direction for one in sensors if one not in feeds}
    if "export" in others and "import" not in others and feeds:
        table.source.warn("feed_in is read as import, as another sensor counts the export")
    for one in feeds if "import" not in others else ():
        one.correct(direction="import" if "export" in others else None, place=None)


def _layout(
    timing: Timing,
    roles: Roles,
    entry: MeterSettings,
    zone: tzinfo,
    day_rows: bool,
    are_members: bool,
) -> Layout:
    table = timing.table
    labels = labels_of(table, roles.labels, roles.unit, any_unit=True)
    selection = Selection(_candidates(timing, roles, labels, zone, day_rows))
    title_unit = _title_unit(table)
    is_vouched = bool(entry.unit or entry.direction or title_unit or roles.unit or are_members)
    try:
        is_settled = apply_settings(table, entry, labels, selection)
    except Doubt as doubt:
        raise advice.refusal(table, labels, selection, doubt) from None
    if not is_settled:
        _choose(table, labels, selection, roles.meter is not None, is_vouched)
    advice.note_values(table, selection)
    if selection.shows_ends and timing.marks is None:
        timing = replace(timing, marks="end")
    alternates = bool(roles.labels) or _tariffs_take_turns(selection)
    profile = replace(ANY_TABLE, cumulative=_are_registers(selection), alternates=alternates)
    values = tuple(
        Value(one.column, one.meaning, roles.quality_of(one.column), one.label)
        for one in selection.kept
    )
    return Layout(profile, timing, values, labels, roles.meter, roles.substitute)


def _candidates(
    timing: Timing, roles: Roles, labels: Labels, zone: tzinfo, day_rows: bool = False
) -> list[Candidate]:
    table = timing.table
    if len(roles.numbers) * len(labels.cells) > _MOST_CANDIDATES:
        raise table.source.error(
            f"its columns and labels make more than {_MOST_CANDIDATES:,} series: "
            f"{table.source.setting('member_column and value_column')}"
        )
    sample = Sample(timing, labels, roles.meter, zone)
    found = candidates_of(roles.numbers, labels, sample, _title_unit(table))
    for one in found if day_rows else ():
        # One period tells nothing about the day, nor does its heading about the member.
        one.correct(owner=name_in(one.label_text).owner)
        one.values = one.values * float("nan")
    return found


def _choose(
    table: Table, labels: Labels, selection: Selection, has_meter_column: bool, is_vouched: bool
) -> None:
    source = table.source
    try:
        choose_flows(selection)
        choose_members(selection, has_meter_column, is_vouched)
        refuse_twins(selection.kept)
    except Doubt as doubt:
        raise advice.refusal(table, labels, selection, doubt) from None
    keys = "labels" if len(labels.cells) > 1 else "import_column and export_column, or value_column"
    if not selection.kept:
        advice.note_values(table, selection)
        raise source.error(
            f"no column could hold the energy: check the download, or {source.setting(keys)}",
            value_column=Choice(f"one of {table.headings}"),
        )
    _tell_of_choices(source, selection, keys)


def _tell_of_choices(source: Source, selection: Selection, keys: str) -> None:
    unread = [one for one, reason in selection.left_out.items() if reason != "empty"]
    columns, codes = {one.column for one in selection.kept}, {one.label for one in selection.kept}
    if headings := [
        o.column.heading for o in unread if o.column.sample and o.column not in columns
    ]:
        source.assume(f"the numbers under {listed(dict.fromkeys(headings))} are left out", keys)
    if texts := [one.label_text or "another unit" for one in unread if one.label not in codes]:
        source.assume(f"the rows of {listed(dict.fromkeys(texts))} are left out", "labels")
    if any(one.name.direction == "export" and one.name.place == "home" for one in selection.flows):
        source.assume("generation is read as export to the grid", keys)
    if len(members := dict.fromkeys(one.name.owner for one in selection.flows)) > 1:
        source.assume(f"it is read as the members {listed(members)}", keys)


def _are_registers(selection: Selection) -> bool | None:
    """None if neither a heading nor another column speaks of registers."""
    filled = [one for one in selection.kept if not one.is_empty] or selection.kept
    if selection.shows_ends or all(one.is_called_register for one in filled):
        return all(one.is_register for one in filled)
    return None


def _tariffs_take_turns(selection: Selection) -> bool:
    """Then a blank is the tariff that is not in force, and no missing reading."""
    tariffs = [one for one in selection.flows if one.name.tariff]
    return bool(tariffs) and all(
        np.sum([~np.isnan(one.values) for one in own], axis=0).max() <= 1
        for own in grouped(tariffs, lambda one: (one.name.owner, one.name.direction)).values()
    )


def _title_unit(table: Table) -> str | None:
    cells = [cell for row in table.title for cell in row] + [note for _, note in table.notes]
    units = set(filter(None, map(unit_in, cells)))
    return units.pop() if len(units) == 1 else None


def _period_columns(free: list[Column], time: TimeColumns) -> list[Column]:
    clocks = [column for column in free if is_period(column.heading)]
    if len(clocks) > 1:
        return clocks
    only_days = len(time.stamp) == 1 and not has_clock(time.stamp[0])
    numbered = numbered_periods([column.heading for column in free]) if only_days else []
    return [column for column in free if column.heading in numbered]
