"""What follows a refusal: what each column was taken for, and settings to start from."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from commonwatt.inputs.settings.sources import OPEN_CHOICE, TableSettings
from commonwatt.inputs.tables.words import printable

_MOST_COLUMNS = 30


@dataclass(frozen=True)
class Choice:
    """A value that only the user can know. It is printed as "?", which the settings refuse."""

    hint: str
    likely: object = OPEN_CHOICE
    """Printed in its place, where the file's values point to one answer."""


@dataclass(frozen=True)
class Advice:
    """The reader fills it in as it goes, so that any refusal can tell how far it came."""

    header: str = ""
    """The TOML header of the file's settings. Without one, there is no advice."""
    file: object = ""
    columns: dict[int, tuple[str, str]] = field(default_factory=dict)
    """The heading and the role of the column at each position."""
    keys: dict[str, object] = field(default_factory=dict)
    """Settings that would state what was found."""

    def text(self, stated: TableSettings, mends: Mapping[str, object]) -> str:
        """`mends` overrule all other keys, and a None among them takes its key out."""
        if not self.header or not (self.columns or mends):
            return ""
        lines = ["", "", "Its columns were taken for:"] if self.columns else [""]
        for number, (heading, role) in sorted(self.columns.items())[:_MOST_COLUMNS]:
            lines.append(f"{number:>4}  {heading[:60]!r}: {role}")
        if len(self.columns) > _MOST_COLUMNS:
            lines.append(f"      and {len(self.columns) - _MOST_COLUMNS:,} more")
        own = {key: getattr(stated, key) for key in sorted(stated.model_fields_set - {"file"})}
        keys = {"file": self.file} | self.keys | own | dict(mends)
        lines += ["", "An entry to start from:", "", self.header]
        lines += [_line(key, value) for key, value in keys.items() if value not in (None, (), {})]
        return "\n".join(lines)


def _line(key: str, value: object) -> str:
    values = value.values() if isinstance(value, dict) else [value]
    hint = next((f"  # {one.hint}" for one in values if isinstance(one, Choice)), "")
    return f"{key} = {toml_value(value)}{printable(hint)}"


def toml_value(value: object) -> str:
    if isinstance(value, Choice):
        return toml_value(value.likely)
    if isinstance(value, dict):
        pairs = (f"{toml_value(str(key))} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(toml_value, value))
        return items if len(value) == 1 else f"[{items}]"
    if isinstance(value, int | Decimal):
        return str(value).lower()
    # JSON's escapes are TOML's too.
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")
