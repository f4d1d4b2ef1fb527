"""Writing a folder so that a failure leaves nothing half-written and damages nothing."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from commonwatt.model.errors import InputError


@contextmanager
def staged(folder: Path, replaces: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` if the block ends well.

    Files of `folder` that are named in `replaces` and were not written anew are removed, so that
    an earlier result never mixes with this one. All other files stay.
    """
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest}: this is a file: name a folder to write to")
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".commonwatt-", dir=nearest))
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}): name another") from None
    fresh, earlier = scratch / "fresh", scratch / "earlier"
    try:
        fresh.mkdir()
        earlier.mkdir()
        yield fresh
        if folder.exists():
            _swap(folder, fresh, earlier, replaces)
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            fresh.rename(folder)
    finally:
        shutil.rmtree(scratch)


def _swap(folder: Path, fresh: Path, earlier: Path, replaces: Collection[str]) -> None:
    written = [path.name for path in fresh.iterdir()]
    outgoing = [name for name in {*written, *replaces} if os.path.lexists(folder / name)]
    for name in outgoing:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: this folder is in the way: move it")
    moves = [(folder / name, earlier / name) for name in outgoing]
    moves += [(fresh / name, folder / name) for name in written]
    done = []
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise


def write_durably(path: Path, text: str) -> None:
    """After a kill or a power cut the file is whole: as it was, or, once this returns, as new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        move_durably(partial, path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise InputError(f"{path}: cannot write it ({error.strerror}): it is unchanged") from None


def move_durably(source: Path, target: Path) -> None:
    sync(source)
    source.replace(target)
    sync(target.parent)


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    if os.name != "posix" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
