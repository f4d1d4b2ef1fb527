"""Comparing headings and labels, whatever their case, accents, spaces and punctuation."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_ENERGY = (
    r"(?:kwh|(?<![^\W_])(?:(?:[km][ _]?|kilo ?)?w(?:att)?[ _·./*-]?h(?:(?:ou)?rs?)?|k[ _]?w))"
    r"(?![^\W_])"
)
# A lone W could be a name, as in "House W".
_WATT = r"(?:^|(?<=[(\[_])|(?<=in )|(?<=power )|(?<=port ))w(?=[)\]]|$)"
UNIT = re.compile(f"{_ENERGY}|{_WATT}", re.IGNORECASE)
WORD_BREAK = "\x1f"
_STROKED = str.maketrans("łŁøØđĐı", "lLoOdDi")
_UNITS = {unit.lower(): unit for unit in ("Wh", "kWh", "MWh", "W", "kW")}


@lru_cache(maxsize=4096)
def squash(text: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def matches(pattern: str, text: str) -> bool:
    """Whether the whole squashed text fits a pattern, in which spaces are only for the eye."""
    return re.fullmatch(pattern, squash(text), re.VERBOSE) is not None


def any_word(alternatives: str) -> re.Pattern[str]:
    """Finds whole words, which an underscore ends too. A space stands for any gap, or none."""
    words = alternatives.replace(" ", r"[\s_.-]*").replace(r"\w", r"[^\W_]")
    return re.compile(rf"(?<![^\W_])(?:{words})(?![^\W_])", re.IGNORECASE)


def spaced(text: str) -> str:
    """The words of StartUTC and GridImport apart, by a mark that `any_word` takes for a gap."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", WORD_BREAK, text)


def unaccented(text: str) -> str:
    """Letter for letter, so that a place in the result is the same place in the text."""
    bare = "".join(unicodedata.normalize("NFD", letter)[0] for letter in text)
    return bare.translate(_STROKED)


def unit_in(text: str) -> str | None:
    """The one unit of energy or power that a text names."""
    named = {
        re.sub("ilo|att|(ou)?rs?", "", squash(unit))
        for unit in UNIT.findall(spaced(unicodedata.normalize("NFKC", text)))
    }
    return _UNITS.get(named.pop()) if len(named) == 1 else None


def listed(names: Iterable[str], most: int = 6) -> str:
    quoted = [repr(name[:60]) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def printable(name: str) -> str:
    """A file's name may hold control characters, and bytes that are no text at all."""
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", "_", name)
