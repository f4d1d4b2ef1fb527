"""Which of several columns or sensors measure what passes the grid connection."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from commonwatt.inputs.meters import vocabulary
from commonwatt.inputs.meters.channel import Meaning, is_power
from commonwatt.inputs.meters.meter import grouped
from commonwatt.inputs.settings.sources import Direction
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.words import listed, matches

Key = TypeVar("Key")

_POSITIVE_SIDE: dict[Direction | None, Direction] = {"signed": "import", "signed-export": "export"}


def grid_flows(
    source: Source, names: Mapping[Key, str], one_meter: bool, mend: str
) -> dict[Key, Meaning]:
    """The grid's flow is preferred to a load, energy to power, and a sum to its tariffs."""
    if {"import"} == set(filter(None, map(vocabulary.direction_in, names.values()))):
        names = {key: _as_generation(name) for key, name in names.items()}
    directions = {key: vocabulary.direction_in(name) for key, name in names.items()}
    at_the_grid = {key for key, name in names.items() if vocabulary.is_at_the_grid(name)}
    covered = {None, *(directions[key] for key in at_the_grid)}
    kept = {
        key: name
        for key, name in names.items()
        if directions[key] not in covered or (key in at_the_grid and directions[key])
    }
    found = vocabulary.meanings(_without_phases(source, kept, mend))
    if one_meter:
        found = {key: replace(meaning, meter="") for key, meaning in found.items()}
    found = _each_flow_once(source, found, names, mend)
    best: dict[tuple[str, str | None], tuple[bool, bool]] = {}
    for meaning in found.values():
        flow = meaning.meter, meaning.direction
        best[flow] = max(best.get(flow, _rank(meaning)), _rank(meaning))
    found = {key: m for key, m in found.items() if _rank(m) == best[m.meter, m.direction]}
    refuse_twins(source, found, names, mend)
    if any(m.direction == "export" and key not in at_the_grid for key, m in found.items()):
        source.warn(f"generation is read as export to the grid; if that is wrong, {mend}")
    return found


def refuse_twins(
    source: Source, found: Mapping[Key, Meaning], names: Mapping[Key, str], mend: str
) -> None:
    counts = Counter(replace(meaning, unit=None) for meaning in found.values())
    if twins := [names[key] for key, m in found.items() if counts[replace(m, unit=None)] > 1]:
        raise source.error(
            f"{listed(twins)} seem to measure the same thing: give each a name of its own, "
            f"such as ana_import_kwh, or {mend}"
        )


def _without_phases(source: Source, names: Mapping[Key, str], mend: str) -> Mapping[Key, str]:
    """L1, L2 and L3 are no members. Nor is their sum what a meter that nets its phases bills."""
    found = vocabulary.meanings(names)
    phases = {
        key for key, m in found.items() if matches("(l|phase|fase) [123]|phase [abc]", m.meter)
    }
    wholes = {key: name for key, name in names.items() if key not in phases}
    if not phases or any(found[key].meter for key in wholes):
        return names
    if {found[key].direction for key in phases} - {found[key].direction for key in wholes}:
        named = listed(name for key, name in names.items() if key in phases)
        raise source.error(
            f"{named} are single phases, which a meter may net against each other: "
            f"use a download with their totals, or {mend}"
        )
    return wholes


def _each_flow_once(
    source: Source, found: Mapping[Key, Meaning], names: Mapping[Key, str], mend: str
) -> dict[Key, Meaning]:
    """A net flow tells both directions, so nothing else of its meter may be read beside it."""
    kept: dict[Key, Meaning] = {}
    for keys in grouped(found, lambda key: found[key].meter).values():
        nets = {key: found[key] for key in keys if found[key].direction in _POSITIVE_SIDE}
        others = {key: found[key] for key in keys if key not in nets}
        signs = {meaning.direction for meaning in nets.values()}
        sides = {m.direction for key, m in others.items() if vocabulary.is_at_the_grid(names[key])}
        if not nets or len(sides) == 2:
            kept |= others
        elif not sides and len(signs) == 2:
            # "Net import" beside "net export": each is what the other has left of it.
            kept |= {k: replace(m, direction=_POSITIVE_SIDE[m.direction]) for k, m in nets.items()}
        elif not others or (not sides and signs == {"signed"}):
            kept |= nets
        else:
            overlapping = listed(names[key] for key in keys)
            raise source.error(f"{overlapping} overlap, as a net flow has both sides: {mend}")
    return kept


def _as_generation(name: str) -> str:
    """Beside a load, pv_kw is the same home's generation. Alone, it could be a member."""
    bare = vocabulary.without_unit(name)
    return f"generation {name}" if matches("(pv|solar) (power|energy)?", bare) else name


def _rank(meaning: Meaning) -> tuple[bool, bool]:
    return not is_power(meaning.unit), not meaning.register
