"""Whether the unknown words in several candidates' names are members. That needs evidence."""

import re
from collections.abc import Sequence

import numpy as np

from commonwatt.inputs.meters import evidence, lexicon
from commonwatt.inputs.meters.meter import grouped
from commonwatt.inputs.meters.unknown.candidates import Candidate
from commonwatt.inputs.meters.unknown.flows import Doubt, Selection
from commonwatt.inputs.meters.vocabulary import (
    has_word,
    is_member_name,
    name_in,
    point_in,
    without_unit,
)
from commonwatt.inputs.tables.words import squash, unit_in


def choose_members(selection: Selection, has_meter_column: bool, is_vouched: bool) -> None:
    """Leave each candidate with its member as its owner, or with none if there is only one.

    `is_vouched`: the settings or a title say that the table's numbers are energy, or members'.
    """
    for own in grouped(selection.flows, lambda one: one.name.direction).values():
        if len(_owners(own)) > 1:
            _drop_totals_or_parts(selection, own)
            _join_tariffs([one for one in own if one in selection.kept])
    _refuse_lost_member(selection)
    flows = selection.flows
    if len(_owners(flows)) > 1 and not _is_one_meter(flows):
        if has_meter_column or not _are_members(flows, is_vouched):
            raise Doubt(
                flows,
                "several columns could hold the energy, and nothing shows that {} are members",
            )
        _name_as_written(flows)
        return
    point = "" if has_meter_column else point_in(" ".join(one.name.owner for one in flows))
    for one in selection.kept:
        one.correct(owner=point)


def _owners(candidates: Sequence[Candidate]) -> set[str]:
    return {squash(one.name.owner) for one in candidates}


def _drop_totals_or_parts(selection: Selection, own: list[Candidate]) -> None:
    """Members are read without their total, and any other total without its parts."""
    named = [one for one in own if one.name.owner]
    for whole in [one for one in own if not one.name.owner]:
        parts = [named[n] for n in evidence.parts_of(whole.values, [one.values for one in named])]
        is_short = np.count_nonzero(np.nan_to_num(whole.values)) < evidence.ENOUGH
        if whole.is_empty and not all(one.is_empty for one in named):
            selection.drop([whole], "empty")
        elif _have_member_names(named) and (parts or whole.name.is_sum):
            selection.drop([whole], "the members' total")
        elif (
            whole.name.is_sum and len(named) > 1 and (parts or is_short) and not _take_turns(named)
        ):
            if whole.name.direction and not all(map(_starts_with_owner, named)):
                selection.drop(parts, f"a part of {str(whole)!r}")
            else:
                selection.drop([whole], "the members' total")
        elif parts:
            selection.drop(parts, f"a part of {str(whole)!r}")


def _take_turns(own: Sequence[Candidate]) -> bool:
    return evidence.take_turns([np.nan_to_num(one.flow) != 0 for one in own])


def _join_tariffs(own: Sequence[Candidate]) -> None:
    """Columns of one direction that are never filled together add up."""
    is_told = all(one.name.direction and one.is_owner_named for one in own)
    if len(own) < 2 or not is_told or _have_member_names(own):
        return
    if evidence.take_turns([~np.isnan(one.values) for one in own]):
        for one in own:
            one.correct(tariff=squash(str(one)), owner="")


def _is_one_meter(flows: Sequence[Candidate]) -> bool:
    """An import and an export whose other words differ, as a language's endings make them do."""
    by_direction = grouped(flows, lambda one: one.name.direction)
    named = [one for one in flows if one.name.owner]
    return (
        all(len(_owners(own)) == 1 for own in by_direction.values())
        and not (len(named) == len(flows) and all(map(_starts_with_owner, flows)))
        and len({one.name.owner for one in named if is_member_name(one.name.owner)}) < 2
    )


def _starts_with_owner(one: Candidate) -> bool:
    """As ana_import does."""
    return squash(one.column.heading).startswith(squash(one.name.owner))


def _have_member_names(candidates: Sequence[Candidate]) -> bool:
    """Ids; or one word with different numbers, as in H01 and H02."""
    owners = {one.name.owner for one in candidates}
    stems = {re.sub(r"\d+", "0", squash(owner)) for owner in owners}
    is_numbered = len(owners) > 1 and len(stems) == 1 and "0" in stems.pop()
    is_kind = any(has_word(lexicon.KIND, re.sub(r"\d", " ", owner)) for owner in owners)
    is_named = all(one.is_owner_named for one in candidates)
    return all(map(is_member_name, owners)) or (is_numbered and is_named and not is_kind)


def _are_members(flows: Sequence[Candidate], is_vouched: bool) -> bool:
    """Their names say so; or each is some household's energy, and none follows from the others."""
    if _have_member_names(flows):
        return True
    if not all(one.name.owner and one.is_owner_named for one in flows):
        return False
    if any(has_word(lexicon.KIND, re.sub(r"\d", " ", one.name.owner)) for one in flows):
        return False
    if not is_vouched:
        is_energy = all(one.name.direction or one.has_own_unit for one in flows)
        if not (is_energy or evidence.are_alike([one.values for one in flows])):
            return False
        drawing = [one for one in flows if not one.name.direction or one.label_text]
        if any(one.is_solar and one.name.direction != "export" for one in drawing):
            return False
    for own in grouped(flows, lambda one: one.name.direction).values():
        is_few = 1 < len(own) <= 12
        if is_few and (_rarely_together(own) or any(_follows(one, own) for one in own)):
            return False
    return len({one.is_register for one in flows if not one.is_empty}) < 2


def _rarely_together(own: Sequence[Candidate]) -> bool:
    """Households draw at the same time. Tariffs never do, and import and export seldom."""
    flowing = np.array([np.nan_to_num(one.flow) != 0 for one in own])
    counts = flowing.sum(axis=0)
    is_rare = 3 * (counts > 1).sum() < (counts > 0).sum() and (counts > 0).sum() > evidence.ENOUGH
    return bool(is_rare and evidence.take_turns(list(flowing & (counts == 1))))


def _follows(one: Candidate, own: Sequence[Candidate]) -> bool:
    """It is the others' total, or another's quarter-hours as power."""
    others = [other.values for other in own if other is not one]
    is_power = any(evidence.is_sum(one.values, [4 * values]) for values in others)
    return is_power or bool(evidence.parts_of(one.values, others))


def _refuse_lost_member(selection: Selection) -> None:
    """Beside school_import_kwh, water_works_import_kwh is no water."""
    flows = selection.flows
    if flows and all(one.name.owner and _starts_with_owner(one) for one in flows):
        shapes = {(one.name.place, one.name.unit) for one in flows if one.has_own_unit}
        lost = [
            one
            for one in selection.left_out
            if one.name.is_other
            and (one.name.place, unit_in(one.column.heading)) in shapes
            and "/" not in one.column.heading
            and not (one.label_text or one.is_empty)
            and (one.name.place or len(flows) > 1)
        ]
        if lost:
            raise Doubt(lost, "{} may be a member's energy, and would be left out")


def _name_as_written(flows: Sequence[Candidate]) -> None:
    """A heading without a direction is all name, as in "Solar House (kWh)"."""
    for one in flows:
        if not (one.name.direction or one.name.tariff or one.label_text or point_in(str(one))):
            one.correct(owner=without_unit(one.column.heading))
        elif one.label_text and name_in(one.label_text).owner == one.name.owner:
            is_plain = not (name_in(one.label_text).place or name_in(one.label_text).tariff)
            one.correct(owner=one.label_text if is_plain else one.name.owner)
