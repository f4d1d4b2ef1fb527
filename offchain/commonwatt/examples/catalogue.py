"""The examples, by the names that `init --example` takes."""

from pathlib import Path

from commonwatt.model.errors import InputError


def write_example(name: str, folder: Path) -> None:
    """Write community.toml and its data into an empty folder."""
    match name.split(":", 1):
        case ["village"]:
            from commonwatt.examples import village

            village.write(folder)
        case ["cars"]:
            from commonwatt.examples import cars

            cars.write(folder)
        case ["prosumers"]:
            from commonwatt.examples import prosumers

            prosumers.write(folder)
        case ["simbench", code]:
            from commonwatt.examples import simbench

            simbench.write(folder, code)
        case _:
            raise InputError(
                f"--example: there is no example {name!r}: use village, cars, prosumers "
                "or simbench:CODE"
            )
