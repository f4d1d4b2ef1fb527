"""`commonwatt init`: start a community from meter files or from an example."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from commonwatt.model.errors import InputError


class _ManyMeters(TyperCommand):
    """A shell's glob puts many files after one --meters, where the parser takes one for each."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        listing = False
        for argument in args:
            if argument.startswith("-"):
                listing = argument.partition("=")[0] == "--meters"
            elif listing and spread[-1] != "--meters":
                spread.append("--meters")
            spread.append(argument)
        return super().parse_args(ctx, spread)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the community goes.")],
    meters: Annotated[
        list[Path] | None, typer.Option(metavar="FILE...", help="The members' meter downloads.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The community's, such as Europe/Vienna.")
    ] = None,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="village, cars, prosumers or simbench:CODE.")
    ] = None,
) -> None:
    """Start a community from meter files or from an example."""
    path = folder / "community.toml"
    if bool(meters) == (example is not None) or (example and timezone):
        raise InputError("give either --meters FILE... with --timezone ZONE, or --example NAME")
    if path.exists():
        raise InputError(f"{path}: there is a community here already: name another folder")
    if example is not None:
        _from_example(folder, example)
        print(f"Wrote {path}.")
        print(f"Next: {shlex.join(['commonwatt', 'run', str(path), '--out', str(folder / 'run')])}")
    else:
        print(f"Wrote {path}: {_from_meters(folder, meters or [], timezone)}.")
        print("Its prices are only examples: edit [tariff], and check the list of members.")
        print(f"Next: {shlex.join(['commonwatt', 'deploy', str(path)])}")


def _from_meters(folder: Path, files: list[Path], timezone: str | None) -> str:
    from commonwatt.inputs.scaffold import write_community
    from commonwatt.inputs.survey import zone_option

    zone = zone_option(timezone)
    metered = write_community(folder, files, zone)
    members, timeline = len(metered.members), metered.timeline
    first, last = (timeline.local(slot, zone).date() for slot in (0, timeline.slots - 1))
    missing = int((~metered.readings.present).sum())
    return (
        f"{members} member{'s' * (members > 1)}, {first} to {last} in slots of "
        f"{timeline.slot_seconds // 60} minutes, missing readings: {missing:,}"
    )


def _from_example(folder: Path, name: str) -> None:
    from commonwatt.examples.catalogue import write_example
    from commonwatt.inputs.staging import staged

    with staged(folder) as fresh:
        write_example(name, fresh)
        for written in fresh.iterdir():
            if (folder / written.name).exists():
                raise InputError(
                    f"{folder / written.name}: this is in the way: name another folder"
                )


def register(app: typer.Typer) -> None:
    app.command(cls=_ManyMeters)(init)
