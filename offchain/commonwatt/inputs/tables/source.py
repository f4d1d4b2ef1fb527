"""A file that is being read, and the way its faults and our assumptions are told."""

import logging
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from commonwatt.inputs.settings.sources import TableSettings
from commonwatt.inputs.tables.advice import Advice
from commonwatt.model.errors import InputError

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    path: Path
    stated: TableSettings
    entry: str = "its [[meters]] entry"
    """Where in community.toml the file's settings go."""
    advice: Advice = field(default_factory=Advice)
    _warned: set[str] = field(default_factory=set)

    @property
    def stem(self) -> str:
        path = self.path.with_suffix("") if self.path.suffix.lower() == ".gz" else self.path
        return unicodedata.normalize("NFC", path.stem)

    def place(self, line: int) -> str:
        """Line 0 stands for a value that has no line of its own."""
        return f"{self.path}, line {line}" if line else str(self.path)

    def error(self, message: str, line: int = 0, **keys: object) -> InputError:
        """`keys` are the settings that would mend it."""
        advice = self.advice.text(self.stated, keys)
        return InputError(f"{self.place(line)}: {message}{advice}")

    def warn(self, message: str) -> None:
        """Say it once, however many of the file's meters it concerns."""
        if message not in self._warned:
            self._warned.add(message)
            _log.warning("%s: %s", self.path, message)

    def setting(self, keys: str) -> str:
        return f"set {keys} in {self.entry}"

    def assume(self, assumption: str, keys: str) -> None:
        self.warn(f"{assumption}; if that is wrong, {self.setting(keys)}")
