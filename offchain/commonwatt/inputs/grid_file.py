"""A pandapower network's file. `grid/` checks the network in it."""

from dataclasses import dataclass
from pathlib import Path

from commonwatt.inputs.files import decode, read_bytes

_MAX_BYTES = 500 * 2**20


@dataclass(frozen=True)
class GridFile:
    path: Path
    text: str


def read_grid_file(path: Path) -> GridFile:
    return GridFile(path, decode(path, read_bytes(path, _MAX_BYTES)))
