"""A new community's folder, made from meter files."""

import csv
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from zoneinfo import ZoneInfo

from babel.core import get_global
from babel.numbers import get_territory_currencies

from commonwatt.inputs.doubts import EXAMPLE_EXPORT, EXAMPLE_IMPORT
from commonwatt.inputs.members_file import METER_SEPARATORS, guarded
from commonwatt.inputs.meters.meter import grouped, sensible_interval
from commonwatt.inputs.meters.naming import member_of, with_owners
from commonwatt.inputs.meters.read import Metered, entries_for, meters_in, on_slots, open_files
from commonwatt.inputs.meters.recognise import MeterFile
from commonwatt.inputs.staging import staged
from commonwatt.inputs.tables.advice import toml_value
from commonwatt.inputs.tables.words import printable
from commonwatt.model.errors import InputError

_COLUMNS = (
    *("id", "meters", "name", "street", "postcode", "town"),
    *("iban", "mandate", "mandate_date", "language", "joined", "left"),
)
_TEMPLATE = """\
# A line that starts with # is a remark. The organiser's guide explains the rest.
format = 1
name = {name}  # the community's, as members will read it
timezone = {zone}
currency = "{currency}"
interval_minutes = {minutes}  # as in the downloads
market = "pool"  # nobody bids: what is left over is shared among those who need it
members_file = "{members_file}"  # a row for each member: open it in a spreadsheet

# In {currency} for a kWh, before VAT. Not in cents: 20 cents are 0.20.
[tariff]
import = {example_import}  # AN EXAMPLE: put in what a member pays for energy from the grid
export = {example_export}  # AN EXAMPLE: put in what a member gets for energy into the grid
fee = 0.0  # what the community takes for each shared kWh
# shared = 0.11  # your own price for shared energy; without it, halfway between the two

# Check these two before `commonwatt deploy`, which fixes them.
[settlement]
grid_billed_by = "retailer"  # or "community", if it buys the grid's energy for its members
key = "dynamic"  # shared in proportion to need; "operator" bills the grid operator's own split

# To keep the readings out of the books that neighbours are given, remove the next two #.
# [deployment]
# private = true

# For invoices that can be paid, fill these in and remove each # before them.
# [invoice]
# issuer = ""
# street = ""
# postcode = ""
# town = ""
# country = "{country}"
# iban = ""
# vat = 0  # percent
# language = "en"  # or de, it, fr, es

# The first downloads. Later ones are given to `commonwatt bill`, and need no entry.
"""


def write_community(folder: Path, files: Sequence[Path], zone: ZoneInfo) -> Metered:
    """Write community.toml and members.csv, beside copies of the files that lie elsewhere."""
    try:
        opened = open_files(entries_for(files), zone, slot_seconds=None)
    except InputError as error:
        # The mend may be a setting, for which there is no community.toml yet.
        cause, line_end, advice = str(error).partition("\n")
        later = " (run init with the other files, then add that entry)" * ("[[meters]]" in cause)
        raise InputError(f"{cause}{later}{line_end}{advice}") from None
    members = _members(opened)
    owners = {meter: [member.id] for member in members for meter in member.meters}
    meters = meters_in(with_owners(opened, owners), zone)
    metered = on_slots(meters, sensible_interval(meters), zone)
    home, country = folder.resolve(), _country_of(zone)
    table = next(f"{n}.csv" for n in _numbered("members") if not (folder / f"{n}.csv").exists())
    text = _TEMPLATE.format(
        name=_quoted(home.name or "Community"),
        zone=_quoted(zone.key),
        minutes=metered.timeline.slot_seconds // 60,
        country=country,
        currency=currency_of(zone),
        members_file=table,
        example_import=EXAMPLE_IMPORT,
        example_export=EXAMPLE_EXPORT,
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
        _write_members(fresh / table, [one for one in members if one.id in metered.members])
    return metered


def currency_of(zone: ZoneInfo) -> str:
    """That of the zone's country. A zone with none, such as UTC, gets the euro."""
    return str(next(iter(get_territory_currencies(_country_of(zone))), "EUR"))


def _country_of(zone: ZoneInfo) -> str:
    """Two letters, or none."""
    places = (get_global("zone_territories").get(key, "") for key in (zone.key, _alias(zone.key)))
    return next((str(place) for place in places if str(place).isalpha()), "")


def _alias(zone: str) -> str:
    return str(get_global("zone_aliases").get(zone, zone))


@dataclass(frozen=True)
class _Member:
    id: str
    name: str
    meters: list[str]


def _members(files: Sequence[MeterFile]) -> list[_Member]:
    """Meters whose holders have one name are one member's, who gets an id from that name."""
    holders = {meter: name for file in files for meter, name in file.holders.items() if name}
    by_id: dict[str, _Member] = {}
    for file in files:
        for meter, member in sorted(member_of(file).items()):
            if meter not in holders:
                is_listed = meter == member and not METER_SEPARATORS.search(meter)
                by_id.setdefault(member, _Member(member, "", [meter] * is_listed))
    for meters in grouped(sorted(holders), lambda meter: holders[meter].casefold()).values():
        name = printable(holders[meters[0]])
        stem = "-".join(re.findall(r"[^\W_]+", name.lower())) or "member"
        member = next(free for free in _numbered(stem) if free not in by_id)
        by_id[member] = _Member(member, name, meters)
    return [by_id[member] for member in sorted(by_id)]


def _write_members(path: Path, members: Sequence[_Member]) -> None:
    # The mark at its start makes spreadsheets read it as UTF-8.
    is_ascii = all(f"{one.id}{one.name}".isascii() for one in members)
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        table = csv.DictWriter(file, _COLUMNS, lineterminator="\n")
        table.writeheader()
        for one in members:
            meters = " ".join(map(guarded, one.meters))
            table.writerow({"id": guarded(one.id), "meters": meters, "name": guarded(one.name)})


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
