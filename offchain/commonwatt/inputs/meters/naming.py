"""The member and the direction of a file that names neither: its own name must tell."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from itertools import combinations, pairwise

import numpy as np

from commonwatt.inputs.meters import evidence, vocabulary
from commonwatt.inputs.meters.channel import Channel
from commonwatt.inputs.meters.meter import grouped
from commonwatt.inputs.meters.profile import ANY_TABLE
from commonwatt.inputs.meters.recognise import MeterFile
from commonwatt.inputs.settings.sources import Direction
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.words import any_word, listed, printable, squash
from commonwatt.inputs.tables.zones import wall_times
from commonwatt.model.errors import InputError

# Portals call any download an export.
_DOWNLOAD = any_word("export data|data export|daten export|csv export")
_JUST_EXPORT = any_word("exports?|exported|out")
_EDITION = re.compile(
    r"[ _.-]*(\(\d+\)|(?<!\d)20\d\d([-_.]?\d\d){0,2}(?!\d)|\b(copy|kopie|copia)\b)"
)


def completed(files: Sequence[MeterFile], zone: tzinfo) -> list[MeterFile]:
    """The files with a direction for each channel, and a member in each entry that needs one."""
    names = _names(files)
    owners = [_owner(file, name) for file, name in zip(files, names, strict=True)]
    directed = list(files)
    for places in grouped(range(len(files)), lambda place: squash(owners[place])).values():
        paired = len({_named_direction(names[place]) == "export" for place in places}) == 2
        for place in places:
            directed[place] = _with_direction(files[place], names[place], paired, zone)
    _refuse_rivals([new for new, old in zip(directed, files, strict=True) if new is not old])

    members = {place: name for place, name in enumerate(names) if _is_nameless(files[place])}
    households = [_EDITION.sub("", owner) or owner for owner in owners]
    for shared in (owners, households):
        for places in _same_names(shared, list(members)):
            if _are_one_meter([directed[place] for place in places], shared[places[0]]):
                members |= dict.fromkeys(places, shared[places[0]])
    for place, member in members.items():
        directed[place] = _stating(directed[place], "member", member)
    _tell_of_split_households([directed[place] for place in members])
    return directed


def keeping_names(files: Sequence[MeterFile], known: Collection[str]) -> list[MeterFile]:
    """Where a member is `known` by the name of its table, an id in the table does not rename it."""

    def is_known_by_name(file: MeterFile) -> bool:
        meters = {channel.meaning.meter for channel in file.channels}
        is_table = file.channels[0].origin.format == ANY_TABLE.name
        is_open = is_table and file.entry.member is None and len(meters) == 1
        return is_open and file.source.stem in known and not any(one in known for one in meters)

    return [_stating(f, "member", f.source.stem) if is_known_by_name(f) else f for f in files]


def with_owners(files: Sequence[MeterFile], owners: Mapping[str, Sequence[str]]) -> list[MeterFile]:
    """Give each meter to the members that list it, unless its `[[meters]]` entry names one."""
    owned = []
    for file in files:
        stated = file.entry.member
        taken = member_of(file) if isinstance(stated, str) else stated or {}
        meters = {channel.meaning.meter for channel in file.channels}
        listed_ones = sorted((meters & owners.keys()) - taken.keys())
        if rest := tuple(c for c in file.channels if c.meaning.meter not in listed_ones):
            owned.append(replace(file, channels=rest))
        for meter in listed_ones:
            own = replace(
                file, channels=tuple(c for c in file.channels if c.meaning.meter == meter)
            )
            owned += [_stating(own, "member", member) for member in owners[meter]]
    return owned


def member_of(file: MeterFile) -> dict[str, str]:
    """The member of each of the file's meters."""
    stated, meters = file.entry.member, {channel.meaning.meter for channel in file.channels}
    if isinstance(stated, dict):
        if "" in meters:
            raise file.source.error('it names no meter: write member = "ana", with no table')
        if unknown := sorted(stated.keys() - meters):
            # A download from before a member joined rightly lacks its meter.
            file.source.warn(
                f"it has no meter {listed(unknown)}: if that is mistyped under member, use one of "
                f"{listed(sorted(meters))}"
            )
        return {meter: stated.get(meter, meter) for meter in meters}
    if stated and len(meters) > 1 and "" not in meters:
        raise file.source.error(
            f"it holds {len(meters)} meters, but member names one: "
            f'write member = {{ "{min(meters)}" = "{stated}" }}, with a pair for each to rename'
        )
    return {
        meter: stated if stated and (len(meters) == 1 or not meter) else meter for meter in meters
    }


def _is_nameless(file: MeterFile) -> bool:
    return file.entry.member is None and any(not c.meaning.meter for c in file.channels)


def _stating(file: MeterFile, key: str, value: str) -> MeterFile:
    return replace(file, entry=file.entry.model_copy(update={key: value}))


def _names(files: Sequence[MeterFile]) -> list[str]:
    """The stems; and where one stem is used in several folders, the folder before it."""
    folders = [file.source.path.absolute().parent.parts for file in files]
    names = [""] * len(files)
    for stem, places in grouped(range(len(files)), lambda n: files[n].source.stem).items():
        rivals, depth = {folders[place] for place in places}, 0
        while len({parts[::-1][:depth] for parts in rivals}) < len(rivals):
            depth += 1
        for place in places:
            names[place] = printable("-".join([*folders[place][::-1][:depth][::-1], stem]))
    return names


def _owner(file: MeterFile, name: str) -> str:
    """ana_import.csv is Ana's, and so is ana/import.csv."""
    return vocabulary.without_direction(name) or file.source.path.resolve().parent.name or name


def _same_names(names: Sequence[str], places: list[int]) -> list[list[int]]:
    groups = grouped(places, lambda place: names[place].casefold())
    return [group for group in groups.values() if len(group) > 1]


def _are_one_meter(files: Sequence[MeterFile], member: str) -> bool:
    """Files with one name are one household's, unless they tell different stories."""
    twins = [
        (one, other)
        for first, second in combinations(files, 2)
        for one in first.channels
        for other in second.channels
        if (one.meaning.direction, one.meaning.part)
        == (other.meaning.direction, other.meaning.part)
    ]
    if not all(_agree(*pair) for pair in twins):
        return False
    if twins:
        files[-1].source.assume(f"it is joined with {files[0].source.path} as {member!r}", "member")
    return True


def _agree(one: Channel, other: Channel, at_least: int = 0) -> bool:
    """In the readings that both have, if not zero. A later download may have corrected a few."""
    order = np.argsort(other.starts, kind="stable")
    nearest = order[np.searchsorted(other.starts[order], one.starts).clip(max=len(order) - 1)]
    ones, others = one.energy_wh, other.energy_wh[nearest]
    compared = (one.starts == other.starts[nearest]) & (ones + others > 0)
    same = int((np.isclose(ones, others) & compared).sum())
    return same >= max(at_least, 0.75 * int(compared.sum()))


def _named_direction(name: str) -> Direction | None:
    direction = vocabulary.name_in(_DOWNLOAD.sub("", name)).direction
    return direction if direction in ("import", "export") else None


def _with_direction(file: MeterFile, name: str, paired: bool, zone: tzinfo) -> MeterFile:
    told = {channel.meaning.direction for channel in file.channels}
    if None not in told:
        return file
    unstated = [channel for channel in file.channels if channel.meaning.direction is None]
    meters = grouped(unstated, lambda channel: channel.meaning.meter)
    solar = [meter for meter, own in meters.items() if _is_solar(own, zone)]
    named = _named_direction(name)
    if "export" in told or (_JUST_EXPORT.search(name) and not (paired or solar)):
        named = None
    if solar and not named:
        raise _solar_without_direction(file, solar, is_alone=len(meters) == len(solar))
    direction = named or "import"
    reason = ", as its name says" if named else ""
    other = "export" if direction == "import" else "import"
    file.source.assume(
        f"it does not tell import from export, and is read as {direction}{reason}",
        f'direction = "{other}"',
    )
    channels = tuple(c.directed(c.meaning.direction or direction) for c in file.channels)
    return replace(_stating(file, "direction", direction), channels=channels)


def _is_solar(registers: Sequence[Channel], zone: tzinfo) -> bool:
    """A day tariff rests at night too, but then another register flows."""
    flowing = [channel for channel in registers if (channel.energy_wh > 0).any()]
    return bool(flowing) and all(_rests_at_night(channel, zone) for channel in flowing)


def _rests_at_night(channel: Channel, zone: tzinfo) -> bool:
    order = np.argsort(channel.starts, kind="stable")
    energy_wh = channel.energy_wh[order]
    if channel.origin.cumulative:
        energy_wh = np.diff(energy_wh, append=np.nan)
    return evidence.rests_at_night(energy_wh, wall_times(channel.starts[order], zone))


def _solar_without_direction(file: MeterFile, solar: Sequence[str], is_alone: bool) -> InputError:
    if is_alone:
        return file.source.error(
            "it does not tell import from export, and rests at night as solar power does: "
            f"{file.source.setting('direction')}",
            direction=Choice('a guess: if the meter only draws by day, write "import"', "export"),
        )
    return file.source.error(
        f"it does not tell import from export, and {listed(solar)} rests "
        "at night as solar power does, unlike the others: write import or export in each heading, "
        f"or {file.source.setting('direction')}, with an entry for each kind of meter",
        direction=Choice(
            '"import" or "export"; value_column or rows chooses the meters of an entry'
        ),
    )


def _refuse_rivals(files: Sequence[MeterFile]) -> None:
    """Two downloads of one metering point that differ all along are its two directions."""
    channels = [(file, c) for file in files for c in file.channels if c.meaning.meter]
    for own in grouped(channels, lambda pair: pair[1].meaning).values():
        for (first, one), (second, other) in pairwise(own):
            if first is not second and not _agree(one, other):
                raise second.source.error(
                    f"it has other values than {first.source.path} for the same meter and times, "
                    f"and neither tells import from export: {second.source.setting('direction')}",
                    direction=Choice('"import" or "export", in the entry of each file'),
                )


def _tell_of_split_households(files: Sequence[MeterFile]) -> None:
    """Two downloads of one meter under two names would become two members."""
    if not files:
        return
    for first, second in _by_likeness(files):
        if _agree(first.channels[0], second.channels[0], at_least=20):
            _tell_of_split(first, second, "it has the same readings as")
    early = min(files, key=lambda file: int(file.channels[0].ends.max()))
    late = max(files, key=lambda file: int(file.channels[0].starts.min()))
    if early.channels[0].ends.max() <= late.channels[0].starts.min():
        _tell_of_split(early, late, "it starts after the end of")


def _by_likeness(files: Sequence[MeterFile]) -> list[tuple[MeterFile, MeterFile]]:
    """Each file beside the next one by name and by energy, as all pairs would be too many."""
    by_name = sorted(files, key=lambda file: file.source.stem)
    by_energy = sorted(files, key=lambda file: float(np.nansum(file.channels[0].energy_wh)))
    return [*pairwise(by_name), *pairwise(by_energy)]


def _tell_of_split(first: MeterFile, second: MeterFile, clue: str) -> None:
    if first.entry.member != second.entry.member:
        second.source.assume(
            f"{clue} {first.source.path}, but is read as another member",
            f'member = "{first.entry.member}"',
        )
