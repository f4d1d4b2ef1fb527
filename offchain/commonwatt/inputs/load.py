"""community.toml and the files that it names."""

from pathlib import Path

from commonwatt.inputs.community import Community
from commonwatt.inputs.meters.read import read_meter_files
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.toml_file import read_toml
from commonwatt.model.errors import InputError


def load_settings(path: Path) -> Settings:
    return read_toml(path, Settings)


def load_community(path: Path) -> Community:
    settings = load_settings(path)
    if not settings.meters:
        raise InputError(f'{path}: meters: none is given: add [[meters]] with file = "meters.csv"')
    folder = path.parent
    metered = read_meter_files([folder / entry.file for entry in settings.meters], settings, folder)
    tariff = read_tariff(settings, folder, metered.timeline)
    return Community(path, settings, metered.members, metered.timeline, metered.readings, tariff)
