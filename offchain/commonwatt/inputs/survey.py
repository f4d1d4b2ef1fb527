"""Meter files named on the command line, or by a community.toml, meter by meter."""

from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from commonwatt.inputs.load import load_settings, meter_files
from commonwatt.inputs.meters.naming import keeping_names, with_owners
from commonwatt.inputs.meters.read import entries_for, meters_in, open_files
from commonwatt.inputs.meters.summary import Summary, summarise
from commonwatt.inputs.settings.sources import named_zone
from commonwatt.model.errors import InputError


def zone_option(name: str | None) -> ZoneInfo:
    if name is None:
        raise InputError("--timezone is missing: give the community's, such as Europe/Vienna")
    try:
        return named_zone(name)
    except ValueError as error:
        raise InputError(f"--timezone {name!r} {error}") from None


def survey(files: Sequence[Path], zone_name: str | None) -> tuple[list[Summary], ZoneInfo]:
    if len(files) == 1 and files[0].suffix.lower() == ".toml":
        settings = load_settings(files[0])
        zone, slot_seconds = settings.timezone, settings.interval_minutes * 60
        entries = entries_for(meter_files(files[0], settings), settings.meters, files[0].parent)
        known, owners = settings.named_members, settings.meter_owners
    else:
        zone, slot_seconds, entries = zone_option(zone_name), None, entries_for(files)
        known, owners = set(), {}
    opened = with_owners(open_files(entries, zone, slot_seconds, known), owners)
    meters = meters_in(keeping_names(opened, known), zone)
    return [summarise(meter, zone, slot_seconds) for meter in meters], zone
