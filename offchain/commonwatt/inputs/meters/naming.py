"""The member and the direction of a file that names neither: its own name must tell."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

from commonwatt.inputs.meters import vocabulary
from commonwatt.inputs.meters.meter import grouped
from commonwatt.inputs.meters.recognise import MeterFile, with_direction
from commonwatt.inputs.settings.sources import Direction
from commonwatt.inputs.tables.words import any_word, listed, printable, squash
from commonwatt.inputs.tables.zones import wall_times
from commonwatt.model.timeline import DAY_SECONDS

# Portals call any download an export.
_DOWNLOAD = any_word("export data|data export|daten export|csv export")
_JUST_EXPORT = any_word("exports?|exported")


def completed(files: Sequence[MeterFile], zone: tzinfo) -> list[MeterFile]:
    """The files with a direction for each channel, and a member in each entry that needs one."""
    names = _names(files)
    pairs = grouped(range(len(files)), lambda place: squash(_owner(files[place], names[place])))
    done = list(files)
    for places in pairs.values():
        paired = len({_named_direction(names[place]) == "export" for place in places}) == 2
        for place in places:
            done[place] = _with_direction(files[place], names[place], paired, zone)
        nameless = [place for place in places if _is_nameless(files[place])]
        directions = [{c.meaning.direction for c in done[place].channels} for place in nameless]
        is_pair = len(set(map(frozenset, directions))) == 2 and all(len(d) == 1 for d in directions)
        for place in nameless:
            member = _owner(files[nameless[0]], names[nameless[0]]) if is_pair else names[place]
            entry = done[place].entry.model_copy(update={"member": member})
            done[place] = replace(done[place], entry=entry)
    _tell_of_split_households(
        [new for new, old in zip(done, files, strict=True) if _is_nameless(old)]
    )
    return done


def member_of(file: MeterFile, meter: str) -> str:
    stated = file.entry.member
    if isinstance(stated, dict):
        return stated.get(meter, meter)
    return stated if stated and (not meter or len(_meters(file)) == 1) else meter


def check_members(file: MeterFile) -> None:
    stated, meters = file.entry.member, _meters(file)
    if isinstance(stated, dict) and (unknown := stated.keys() - meters or {""} & meters):
        mend = 'write member = "ana"' if "" in meters else f"use {listed(sorted(meters))}"
        raise file.source.error(f"it has no meter {listed(sorted(unknown))} for member: {mend}")
    if isinstance(stated, str) and len(meters) > 1 and "" not in meters:
        raise file.source.error(
            f"it holds {len(meters)} meters, but member names one: "
            f'write member = {{ "{min(meters)}" = "{stated}" }}, with a pair for each to rename'
        )


def _meters(file: MeterFile) -> set[str]:
    return {channel.meaning.meter for channel in file.channels}


def _is_nameless(file: MeterFile) -> bool:
    return file.entry.member is None and "" in _meters(file)


def _names(files: Sequence[MeterFile]) -> list[str]:
    """The stems; and where the same stem is used in several folders, the folder before it."""
    paths = [file.source.path.resolve() for file in files]
    places = {(file.source.stem, path.parent) for file, path in zip(files, paths, strict=True)}
    folders = Counter(stem for stem, _ in places)
    names = []
    for file, path in zip(files, paths, strict=True):
        stem = file.source.stem
        rivals = [folder.parts for other, folder in places if other == stem and folders[stem] > 1]
        depth = 0
        while len({parts[len(parts) - depth :] for parts in rivals}) < len(rivals):
            depth += 1
        name = "-".join([*path.parent.parts[len(path.parent.parts) - depth :], stem])
        names.append(printable(name))
    return names


def _owner(file: MeterFile, name: str) -> str:
    """ana_import.csv is Ana's, and so is ana/import.csv."""
    return vocabulary.without_direction(name) or file.source.path.resolve().parent.name or name


def _named_direction(name: str) -> Direction | None:
    direction = vocabulary.direction_in(_DOWNLOAD.sub("", name))
    return direction if direction in ("import", "export") else None


def _with_direction(file: MeterFile, name: str, paired: bool, zone: tzinfo) -> MeterFile:
    if all(channel.meaning.direction for channel in file.channels):
        return file
    named, solar = _named_direction(name), _rests_at_night(file, zone)
    if _JUST_EXPORT.search(name) and not (paired or solar):
        named = None
    direction = named or "import"
    reason = ", as its name says" if named else ", although it looks like solar" * solar
    other = "export" if direction == "import" else "import"
    file.source.assume(
        f"it does not tell import from export, and is read as {direction}{reason}",
        f'direction = "{other}"',
    )
    channels = tuple(with_direction(c, c.meaning.direction or direction) for c in file.channels)
    return replace(
        file, entry=file.entry.model_copy(update={"direction": direction}), channels=channels
    )


def _rests_at_night(file: MeterFile, zone: tzinfo) -> bool:
    channel = file.channels[0]
    at_night = wall_times(channel.starts, zone) % DAY_SECONDS < 3 * 3600
    flows = channel.energy_wh > 0
    return bool(at_night.any() and flows.any() and not flows[at_night].any())


def _tell_of_split_households(files: Sequence[MeterFile]) -> None:
    """Two downloads of one meter under two names would become two members."""
    seen: dict[int, MeterFile] = {}
    for file in files:
        channel = file.channels[0]
        if (channel.energy_wh > 0).sum() > 20:
            twin = seen.setdefault(
                hash((channel.starts.tobytes(), channel.energy_wh.tobytes())), file
            )
            if twin.entry.member != file.entry.member:
                file.source.assume(
                    f"it has the same readings as {twin.source.path}, but is another member",
                    "one member for both",
                )
    if files:
        early = min(files, key=lambda file: int(file.channels[0].ends.max()))
        late = max(files, key=lambda file: int(file.channels[0].starts.min()))
        apart = early.channels[0].ends.max() <= late.channels[0].starts.min()
        if apart and early.entry.member != late.entry.member:
            late.source.assume(
                f"it starts after {early.source.path} ends, and is read as another member",
                "one member for all of a household's files, each",
            )
