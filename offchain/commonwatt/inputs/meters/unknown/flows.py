"""Which candidates are the flows through a grid connection, and whose.

A candidate is read, or it is left out for a reason that its name or its values give. Energy
that is neither raises `Doubt`, because a bill would be wrong without anyone knowing.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from commonwatt.inputs.meters import evidence, lexicon
from commonwatt.inputs.meters.channel import is_power
from commonwatt.inputs.meters.meter import grouped
from commonwatt.inputs.meters.unknown.candidates import Candidate
from commonwatt.inputs.meters.vocabulary import has_word, is_member_name, name_in, without_unit
from commonwatt.inputs.settings.sources import Direction
from commonwatt.inputs.tables.words import listed, matches

_POSITIVE_SIDE: dict[Direction | None, Direction] = {"signed": "import", "signed-export": "export"}
_MOST_TO_COMPARE = 24
"""A table with more candidates has one for each of many members."""


class Doubt(Exception):  # noqa: N818
    """The file does not tell what some candidates are."""

    def __init__(self, unclear: Iterable[Candidate], cause: str) -> None:
        self.unclear = list(unclear)
        super().__init__(cause.format(listed(map(str, self.unclear))))


@dataclass
class Selection:
    kept: list[Candidate]
    left_out: dict[Candidate, str] = field(default_factory=dict)
    """Each with its reason."""
    shows_ends: bool = False
    """A register beside its differences shows that each time ends an interval."""

    @property
    def flows(self) -> list[Candidate]:
        return [one for one in self.kept if one.name.part == "flow"]

    @property
    def directions(self) -> set[Direction]:
        named = {one.name.direction for one in self.flows}
        return {"import", "export"} if named & _POSITIVE_SIDE.keys() else set(filter(None, named))

    def drop(self, unread: Iterable[Candidate], reason: str) -> None:
        self.left_out |= dict.fromkeys(unread, reason)
        self.kept = [one for one in self.kept if one not in self.left_out]

    def drop_if(self, fits: Callable[[Candidate], object], reason: str) -> None:
        self.drop(filter(fits, self.flows), reason)


def choose_flows(selection: Selection) -> None:
    """Leave what was measured at the grid connection, once, with its direction if it has one."""
    selection.drop(
        [one for one in selection.kept if one.name.is_other], "not a flow of electricity"
    )
    _drop_codes(selection)
    if len(selection.kept) <= _MOST_TO_COMPARE:
        _drop_registers_or_steps(selection)
        _drop_multiples(selection)
    if any(name_in(one.column.heading).unit for one in selection.flows):
        selection.drop_if(lambda one: one.name.place and _is_unknown(one), "not known to be energy")
    _drop_phases(selection)
    _settle_directions(selection)
    _drop_behind_the_meter(selection)
    _drop_beside_net_flows(selection)
    _drop_powers_and_tariffs(selection)
    _drop_unnamed(selection)


def refuse_twins(kept: Sequence[Candidate]) -> None:
    """One series may go on in another unit."""
    for own in grouped(kept, lambda one: replace(one.meaning, unit=None)).values():
        if len({(one.column, one.label_text) for one in own}) > 1:
            raise Doubt(own, "{} seem to measure the same thing")


def _is_bare(one: Candidate) -> bool:
    """Nothing but its being a number speaks for it."""
    heading = one.column.heading
    name = name_in(heading)
    return not (name.unit or name.place or name.tariff or is_member_name(heading))


def _is_unknown(one: Candidate) -> bool:
    """Bare, and not even called a value."""
    return _is_bare(one) and bool(name_in(one.column.heading).owner or not one.column.heading)


def _drop_codes(selection: Selection) -> None:
    selection.drop_if(
        lambda one: (
            _is_bare(one)
            and has_word(lexicon.CODE, one.column.heading)
            and not (np.nan_to_num(one.values) % 1).any()
        ),
        "a code",
    )
    selection.drop_if(lambda one: _is_bare(one) and evidence.is_id(one.values), "an id")
    for fits, reason in (
        (evidence.is_calendar, "a count of rows, hours or days"),
        (evidence.is_constant, "a constant"),
    ):
        codes = [one for one in selection.flows if _is_unknown(one) and fits(one.values)]
        # A column is a code in all rows or in none.
        others = {one.column for one in selection.flows if one not in codes}
        if others:
            selection.drop([one for one in codes if one.column not in others], reason)


def _drop_registers_or_steps(selection: Selection) -> None:
    """Of a register and its differences, the one that loses no energy is read."""
    for register in selection.flows:
        for steps in selection.flows:
            directions = {register.name.direction, steps.name.direction} - {None}
            if steps is register or register in selection.left_out or len(directions) > 1:
                continue
            at_end = evidence.are_steps(steps.values, register.values)
            if not (at_end or evidence.are_steps(np.roll(steps.values, 1), register.values)):
                continue
            selection.shows_ends |= at_end
            lacks_some = (np.isnan(steps.values) & ~np.isnan(register.values)).any()
            read, unread = (register, steps) if at_end and lacks_some else (steps, register)
            if not read.name.direction:
                read.correct(direction=unread.name.direction, place=unread.name.place)
            register.is_register, steps.is_register = True, False
            read.correct(unit=read.name.unit or _same_unit(read, unread))
            selection.drop([unread], f"the same energy as {str(read)!r}")


def _same_unit(read: Candidate, unread: Candidate) -> str | None:
    size, other = (np.nanmedian(np.abs(one.flow)) for one in (read, unread))
    return unread.name.unit if np.isclose(size, other, rtol=0.5) else None


def _drop_multiples(selection: Selection) -> None:
    """Only in favour of a better name: two members of a made-up community may well be alike."""

    def merit(one: Candidate) -> tuple[bool, bool, bool]:
        return bool(one.name.place), one.has_own_unit, not is_power(one.name.unit)

    def says_nothing_new(one: Candidate, other: Candidate) -> bool:
        is_same_way = one.name.direction in (None, other.name.direction)
        if not is_same_way:
            return False
        if _is_bare(one) or (is_power(one.name.unit) and _may_be_one_meter(one, other)):
            return evidence.is_multiple(one.values, other.values)
        # Energy in proportion to other energy is still energy, unless it is a copy.
        return not one.name.place and evidence.is_sum(one.values, [other.values])

    for one in selection.flows:
        better = (o for o in selection.kept if merit(o) > merit(one) and says_nothing_new(one, o))
        if other := next(better, None):
            selection.drop([one], f"a multiple of {str(other)!r}")


def _drop_phases(selection: Selection) -> None:
    """L1, L2 and L3 are no members. Nor is their sum what a meter that nets its phases bills."""
    phases = [one for one in selection.flows if lexicon.PHASE.fullmatch(one.name.owner)]
    wholes = [one for one in selection.flows if one not in phases]
    if len({one.name.owner for one in selection.flows}) < 2 or any(w.name.owner for w in wholes):
        return
    if {one.name.direction for one in phases} - {one.name.direction for one in wholes}:
        raise Doubt(phases, "{} are single phases, which a meter may net against each other")
    selection.drop(phases, "a single phase")


def _settle_directions(selection: Selection) -> None:
    """A delivery, or plain "energy", is the direction that the same meter lacks."""
    flows = selection.flows
    directed = [one for one in flows if one.name.direction]
    for one in flows:
        if one.name.direction:
            continue
        told = {other.name.direction for other in directed if _may_be_one_meter(one, other)}
        is_solar = matches("(pv|solar) (power|energy)?", without_unit(one.column.heading))
        if told == {"import"} and (is_solar or one.name.place):
            one.correct(direction="export", place="home", owner="" if is_solar else one.name.owner)
        elif told == {"export"} and (one.name.place or _is_plain_energy(one, flows)):
            one.correct(direction="import", place="home" if not one.name.place else "either way")
        elif one.name.place and one.is_solar:
            one.correct(direction="export")
    if selection.directions == {"export"}:
        for one in flows:
            if has_word(lexicon.FEED_IN, str(one)) and evidence.flows_at_night(
                one.flow, one.sample.wall
            ):
                raise Doubt([one], "{} flows all night, so it may be what the grid feeds in")


def _may_be_one_meter(one: Candidate, other: Candidate) -> bool:
    return not one.name.owner or one.name.owner == other.name.owner


def _is_plain_energy(one: Candidate, flows: Sequence[Candidate]) -> bool:
    """As "Energy" beside "Returned energy". It must not be the total of both directions."""
    exports = [other for other in flows if other.name.direction == "export"]
    return (
        one.has_own_unit == exports[0].has_own_unit
        and not one.name.is_sum
        and not (one.flow < 0).any()
        and not one.is_solar
    )


def _drop_behind_the_meter(selection: Selection) -> None:
    """A load or a generation gives way to the same meter's grid flow, of which it is the cause."""
    at_the_grid = [one for one in selection.flows if one.name.place == "grid"]

    def is_behind(one: Candidate) -> bool:
        flows = [o for o in at_the_grid if o.name.direction == one.name.direction]
        if one.name.tariff and not any(other.name.tariff for other in flows):
            return False
        return one.name.place == "home" and any(_may_be_one_meter(one, other) for other in flows)

    selection.drop_if(is_behind, "measured behind the meter")


def _drop_beside_net_flows(selection: Selection) -> None:
    """A net flow tells both directions, so nothing else of its meter may be read beside it."""
    directed = [one for one in selection.flows if one.name.direction]
    for own in grouped(directed, lambda one: one.name.owner).values():
        nets = [one for one in own if one.name.direction in _POSITIVE_SIDE]
        others = [one for one in own if one not in nets]
        signs = {one.name.direction for one in nets}
        sides = {one.name.direction for one in others if one.name.place == "grid"}
        if not nets or len(sides) == 2:
            selection.drop(nets, "the difference of import and export")
        elif not sides and len(signs) == 2:
            # "Net import" beside "net export": each is what the other has left of it.
            for one in nets:
                one.correct(direction=_POSITIVE_SIDE[one.name.direction])
            selection.drop(others, "measured behind the meter")
        elif not others or (not sides and signs == {"signed"}):
            selection.drop(others, "measured behind the meter")
        else:
            raise Doubt(own, "{} overlap, as a net flow has both sides")


def _drop_powers_and_tariffs(selection: Selection) -> None:
    """Energy is preferred to power, and a total to its tariffs."""
    for own in grouped(selection.flows, lambda one: (one.name.owner, one.name.direction)).values():
        if len(own) > 1 and not all(one.is_empty for one in own):
            selection.drop([one for one in own if not one.name.tariff and one.is_empty], "empty")
        energies = [one for one in own if one in selection.kept and not is_power(one.name.unit)]
        energies = [one for one in energies if one.name.unit or one.name.place]
        powers = [one for one in own if is_power(one.name.unit) and _is_covered(one, energies)]
        selection.drop(powers, "the power of that energy")
        own = [one for one in own if one in selection.kept]
        totals = [
            one for one in own if not one.name.tariff and (one.name.place or not _is_bare(one))
        ]
        if totals and (tariffs := [one for one in own if one.name.tariff]):
            added = np.nansum([one.flow for one in tariffs], axis=0)
            if evidence.exceeds(added, np.nan_to_num(totals[0].flow)):
                raise Doubt(
                    own, "{} may be tariffs, but the one without a tariff is not their total"
                )
            selection.drop(tariffs, f"a part of {str(totals[0])!r}")


def _is_covered(power: Candidate, energies: Sequence[Candidate]) -> bool:
    """Another column is taken to tell the same. Other rows must show that they do."""
    return any(
        energy.column is not power.column or not np.isnan(energy.values + power.values).all()
        for energy in energies
    )


def _drop_unnamed(selection: Selection) -> None:
    """What names no direction beside one that does, or no unit beside one that does."""
    named = [one for one in selection.flows if one.name.direction]
    is_directed = bool(named)
    named = named or [one for one in selection.flows if one.has_own_unit or one.name.tariff]
    if not named:
        return
    unnamed = [one for one in selection.flows if one not in named]
    for whole in named if len(selection.kept) <= _MOST_TO_COMPARE and unnamed else ():
        others = unnamed + [one for one in selection.kept if one.name.part != "flow"]
        places = evidence.parts_of(whole.values, [one.values for one in others])
        parts = [others[place] for place in places if place < len(unnamed)]
        selection.drop(parts, f"a part of {str(whole)!r}")
    for one in [one for one in unnamed if one in selection.kept]:
        if one.is_empty:
            selection.drop([one], "empty")
        elif is_directed and evidence.follows_from(one.values, [other.values for other in named]):
            selection.drop([one], "a sum or a difference of the others")
        elif not is_directed and evidence.parts_of(one.values, [other.values for other in named]):
            continue
        elif not _may_be_energy(one, named, lacks_direction=len(selection.directions) < 2):
            selection.drop([one], "not known to be energy")
    unclear = [one for one in unnamed if one in selection.kept]
    # A total without a unit is for `choose_members` to judge.
    if unclear and (is_directed or not all(one.name.is_sum for one in unclear)):
        raise Doubt(unclear, "{} may be energy, and would be left out")


def _may_be_energy(one: Candidate, named: Sequence[Candidate], lacks_direction: bool) -> bool:
    if one.has_own_unit or one.name.place or any(one.column is other.column for other in named):
        return True
    is_like_them = not any(other.has_own_unit for other in named)
    is_solar = one.is_solar
    return lacks_direction and (is_like_them or is_solar)
