"""A new community's folder, made from meter files."""

import shutil
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from zoneinfo import ZoneInfo

from commonwatt.inputs.meters.meter import sensible_interval
from commonwatt.inputs.meters.read import Metered, entries_for, meters_in, on_slots, open_files
from commonwatt.inputs.meters.recognise import MeterFile
from commonwatt.inputs.staging import staged
from commonwatt.inputs.tables.advice import toml_value
from commonwatt.inputs.tables.words import printable
from commonwatt.model.errors import InputError

_TEMPLATE = """\
# Paths are relative to this file. inputs.md and tariffs.md in docs/reference explain these keys.
format = 1
name = {name}
timezone = {zone}
currency = "EUR"
interval_minutes = {minutes}

# Per kWh. These prices are only examples: put in your own.
[tariff]
import = 0.162  # what a member pays for energy from the grid
export = 0.05   # what a member gets for energy into the grid
fee = 0.0       # what the community takes for each shared kWh
# A price may also depend on the time, or come from a file:
# import = [{{ price = 0.30, from = "17:00", to = "21:00" }}, {{ price = 0.16 }}]
# export = {{ file = "prices.csv", factor = 1.0, surcharge = -0.01 }}

# Files with the same member are joined. `commonwatt meters community.toml` shows how each is read.
"""


def write_community(folder: Path, files: Sequence[Path], zone: ZoneInfo) -> Metered:
    """Write community.toml, beside copies of those files that lie outside the folder."""
    try:
        opened = open_files(entries_for(files), zone, slot_seconds=None)
    except InputError as error:
        # The mend may be a setting, for which there is no community.toml yet.
        cause, line_end, advice = str(error).partition("\n")
        later = " (run init with the other files, then add that entry)" * ("[[meters]]" in cause)
        raise InputError(f"{cause}{later}{line_end}{advice}") from None
    meters = meters_in(opened, zone)
    metered = on_slots(meters, sensible_interval(meters), zone)
    home = folder.resolve()
    text = _TEMPLATE.format(
        name=_quoted(home.name or "Community"),
        zone=_quoted(zone.key),
        minutes=metered.timeline.slot_seconds // 60,
    )
    copies = next(name for name in _numbered("meters") if not (folder / name).exists())
    with staged(folder) as fresh:
        for file in opened:
            path = file.source.path
            inside = path.parent.resolve() / path.name
            place = (
                inside.relative_to(home) if home in inside.parents else _copy(path, fresh, copies)
            )
            text += _entry(file, place)
        (fresh / "community.toml").write_text(text.rstrip() + "\n", encoding="utf-8")
    return metered


def _numbered(name: str) -> Iterator[str]:
    return (f"{name}-{number}" if number > 1 else name for number in count(1))


def _copy(path: Path, fresh: Path, copies: str) -> Path:
    """A copy keeps its name, so a second file of that name goes into a folder of its own."""
    name = printable(path.name)
    places = (Path(copies, str(number) if number > 1 else "", name) for number in count(1))
    place = next(place for place in places if not (fresh / place).exists())
    (fresh / place).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, fresh / place)
    return place


def _entry(file: MeterFile, place: Path) -> str:
    lines = [
        "[[meters]]",
        f"file = {_quoted(place.as_posix())}  # {file.channels[0].origin.format}",
    ]
    if isinstance(file.entry.member, str):
        lines.append(f"member = {_quoted(file.entry.member)}")
    if file.entry.direction:
        lines.append(f'direction = "{file.entry.direction}"  # the file does not say: check this')
    return "\n".join(lines) + "\n\n"


def _quoted(text: str) -> str:
    return toml_value(printable(text))
