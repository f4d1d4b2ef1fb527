"""community.toml and the files that it names."""

from pathlib import Path

from commonwatt.inputs.allocation import check_key
from commonwatt.inputs.community import Community
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.toml_file import read_document, validated
from commonwatt.model.errors import InputError


def load_settings(path: Path) -> Settings:
    if path.is_dir():
        raise InputError(f"{path}: this is a folder: name the file, {path / 'community.toml'}")
    document = read_document(path)
    file, entries = document.get("members_file"), document.get("members", [])
    if isinstance(file, str) and file.isprintable() and isinstance(entries, list):
        from commonwatt.inputs.members_file import with_members_of

        document["members"] = with_members_of(path.parent / file, entries)
    return validated(str(path), Settings, document)


def meter_files(path: Path, settings: Settings) -> list[Path]:
    if not settings.meters:
        raise InputError(f'{path}: meters: none is given: add [[meters]] with file = "meters.csv"')
    return [path.parent / entry.file for entry in settings.meters]


def load_community(path: Path) -> Community:
    # A daemon loads settings and no meter files, and should not wait for the table reader.
    from commonwatt.inputs.meters.read import read_meter_files

    settings = load_settings(path)
    metered = read_meter_files(meter_files(path, settings), settings, path.parent)
    tariff = read_tariff(settings, path, metered.timeline)
    community = Community(
        path,
        settings,
        metered.members,
        metered.timeline,
        metered.readings,
        tariff,
        metered.estimates,
        metered.fine_w,
    )
    check_key(community)
    return community
