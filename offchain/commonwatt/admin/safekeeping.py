"""Looking after books that are a file: commands take turns, and each leaves a dated backup."""

import logging
import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from commonwatt.inputs.staging import sync
from commonwatt.model.errors import ServiceError

BACKUPS = "backups"

_KEPT_SUFFIXES = (".sqlite", ".json", ".toml")
_NEWEST, _DAYS = 3, 3
"""The newest backups stay, and the last one of each of the latest days that have any."""
_DATED = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z(-\d+)?")
_TURN_SECONDS = 0.2

_held: set[Path] = set()
_log = logging.getLogger(__name__)


@contextmanager
def safekeeping(books: Path) -> Iterator[None]:
    """Wait for other commands on these books. Back them up if the block ends well."""
    place = books.resolve()
    if place in _held:
        yield
        return
    with _turn(place):
        _held.add(place)
        try:
            yield
        except SystemExit as ending:
            # Bad input may be damaged books, whose copies must not push the good ones out.
            if ending.code in (0, 1):
                back_up(books)
            raise
        else:
            back_up(books)
        finally:
            _held.remove(place)


def back_up(books: Path) -> None:
    """Copy the books, and the settings, keys and lists beside them, unless the last copy is alike.

    What the command did is recorded already, so a failure here is only a warning.
    """
    folder = books.parent / BACKUPS
    files = [path for path in sorted(books.parent.iterdir()) if _is_kept(path)]
    partial = folder / ".partial"
    try:
        folder.mkdir(exist_ok=True)
        earlier = _backups(folder)
        if earlier and all(_is_copy(earlier[-1] / file.name, file) for file in files):
            return
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir()
        for file in files:
            _copy(file, partial / file.name)
        sync(partial)
        fresh = partial.rename(_free_name(folder))
        sync(folder)
        last_copies = {
            file.name: old
            for old in earlier
            for file in old.glob("*.sqlite")
            if not (fresh / file.name).exists()
        }
        for old in _outdated([*earlier, fresh]):
            # A database that has gone missing may not be missed until much later.
            if old not in last_copies.values():
                shutil.rmtree(old.rename(partial))
    except (OSError, sqlite3.Error) as error:
        shutil.rmtree(partial, ignore_errors=True)
        cause = getattr(error, "strerror", error)
        _log.warning(
            "%s: no backup was made (%s): the books are whole, so copy them", folder, cause
        )


@contextmanager
def _turn(books: Path) -> Iterator[None]:
    """SQLite's lock on an empty file works on every system, and ends with its process."""
    lock = books.with_name(f".{books.name}.lock")
    try:
        connection = sqlite3.connect(lock, _TURN_SECONDS, isolation_level=None)
        has_waited = False
        while not _try_lock(connection):
            if not has_waited:
                _log.warning("%s: another command is using the books: waiting for it", books)
            has_waited = True
    except sqlite3.Error:
        raise ServiceError(
            f"{books.parent}: cannot write here: check its permissions and free space"
        ) from None
    with closing(connection):
        yield


def _try_lock(connection: sqlite3.Connection) -> bool:
    try:
        connection.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname != "SQLITE_BUSY":
            raise
        return False
    return True


def _is_kept(path: Path) -> bool:
    return path.is_file() and (path.suffix in _KEPT_SUFFIXES or path.name.startswith("members"))


def _is_copy(copy: Path, file: Path) -> bool:
    return copy.exists() and all(
        getattr(copy.stat(), field) == getattr(file.stat(), field)
        for field in ("st_size", "st_mtime_ns")
    )


def _copy(file: Path, copy: Path) -> None:
    if file.with_name(f"{file.name}-journal").exists():
        # A command was killed while it wrote. Reading the file makes SQLite finish undoing that.
        with closing(sqlite3.connect(file)) as connection:
            connection.execute("SELECT count(*) FROM sqlite_master")
    shutil.copyfile(file, copy)
    sync(copy)
    shutil.copystat(file, copy)


def _backups(folder: Path) -> list[Path]:
    """Oldest first. Folders with other names are the user's, and are left alone."""
    return sorted(path for path in folder.iterdir() if _DATED.fullmatch(path.name))


def _free_name(folder: Path) -> Path:
    """It sorts last, even if the clock was set back."""
    now = f"{datetime.now(UTC):%Y-%m-%dT%H%M%SZ}"
    last = max((path.name for path in _backups(folder)), default="")
    if last < now:
        return folder / now
    moment, _, count = last.partition("Z")
    return folder / f"{moment}Z-{int(count[1:] or 1) + 1:04}"


def _outdated(backups: list[Path]) -> list[Path]:
    last_of_day = list({path.name[:10]: path for path in backups}.values())
    return [path for path in backups[:-_NEWEST] if path not in last_of_day[-_DAYS:]]
