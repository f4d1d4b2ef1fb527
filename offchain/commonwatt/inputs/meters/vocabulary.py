"""What the words in a heading, a label or a file's name say of its values."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from commonwatt.inputs.meters import lexicon
from commonwatt.inputs.meters.channel import Part
from commonwatt.inputs.settings.sources import Direction
from commonwatt.inputs.tables.words import (
    UNIT,
    WORD_BREAK,
    matches,
    spaced,
    squash,
    unaccented,
    unit_in,
)

Place = Literal["grid", "home", "either way"]
"""A word names the grid's flow; or a load or a generation; or a delivery, without saying whose."""

# Austria's and Switzerland's, Spain's, Portugal's, Italy's, and the 18 digits of an EAN.
METERING_POINT = re.compile(
    r"(?<![A-Z0-9])((?:AT|CH|DE)\d{6}[0-9A-Z]{25}|(?:ES|PT)\d{16}[A-Z]{2}(?:\d[A-Z])?"
    r"|IT\d{3}E\d{8}\w?|\d{18})(?![A-Z0-9])"
)
_IN_OR_OUT = re.compile(
    r"(?:^|(?<=^kwh[ _])|(?<=^energy[ _]))(in|out)(?=$|_k?wh?$| ?[(\[])", re.IGNORECASE
)
_PARTS: tuple[tuple[re.Pattern[str], Direction | None, Part], ...] = (
    (lexicon.OFFERED, None, "offered"),
    (lexicon.UNUSED, None, "unused"),
    (lexicon.SHARED_IN, "import", "shared"),
    (lexicon.SHARED_OUT, "export", "shared"),
    (lexicon.REST_IN, "import", "rest"),
    (lexicon.REST_OUT, "export", "rest"),
)
_DIRECTIONS = (lexicon.IMPORT, lexicon.EXPORT, lexicon.LOAD, lexicon.GENERATION, lexicon.DELIVERY)
_GAPS = " _-.,:;/()[]"


@dataclass(frozen=True)
class Name:
    """A heading or a label, taken apart."""

    direction: Direction | None
    place: Place | None
    part: Part
    tariff: str
    owner: str
    """What is left without the words that are known: a member's name, or words that are not."""
    unit: str | None
    is_other: bool
    """It is money, gas, a temperature, or something else that is not billed as electricity."""
    is_sum: bool


@lru_cache(maxsize=4096)
def name_in(text: str) -> Name:
    text = unicodedata.normalize("NFC", text)
    english = _IN_OR_OUT.sub(lambda way: "import" if way[1].lower() == "in" else "export", text)
    words = _words(english)
    direction, place = _direction(words)
    part_of, part = next(((d, p) for w, d, p in _PARTS if w.search(words)), (None, "flow"))
    tariff = re.search(r"[12]\.(?:8|9|29)\.([1-9])", words) or lexicon.TARIFF.search(words)
    return Name(
        part_of or direction,
        "grid" if part_of else place,
        part,
        squash(tariff[0]) if tariff else "",
        _owner(english),
        unit_in(text),
        is_other_commodity(text) or bool(lexicon.NOT_A_FLOW.search(words)),
        bool(lexicon.SUM.search(words)),
    )


def is_other_commodity(text: str) -> bool:
    return bool(lexicon.NOT_ELECTRICITY.search(_words(text)) or re.search(r"[€£$%]|°[CF]\b", text))


def has_word(words: re.Pattern[str], text: str) -> bool:
    return words.search(_words(text)) is not None


def point_in(text: str) -> str:
    """The id of the metering point that a text names, if it names one and no more."""
    found = set(METERING_POINT.findall(text))
    return found.pop() if len(found) == 1 else ""


def is_member_name(text: str) -> bool:
    """An id, or a name like "Flat 2"."""
    numbered = (
        rf"({lexicon.MEMBER}|{lexicon.METER}|hh|ean|id) \w{{0,3}} \d+ \w?|[a-z]* \d{{6,}} \w*"
    )
    return bool(point_in(text)) or matches(numbered, text)


def without_unit(text: str) -> str:
    bare = UNIT.sub("\0", unicodedata.normalize("NFKC", text))
    return re.sub(r"( in)?[ _]*([(\[]\0[)\]]|\0)", "", bare).strip(" _")


def without_direction(text: str) -> str:
    return _without(spaced(text), *_DIRECTIONS).replace(WORD_BREAK, "").strip(" _.-")


def _words(text: str) -> str:
    return spaced(unaccented(text))


def _direction(words: str) -> tuple[Direction | None, Place | None]:
    pairs: tuple[tuple[Place, re.Pattern[str], re.Pattern[str]], ...] = (
        ("grid", lexicon.IMPORT, lexicon.EXPORT),
        ("home", lexicon.LOAD, lexicon.GENERATION),
    )
    for place, imports, exports in pairs:
        is_import, is_export = bool(imports.search(words)), bool(exports.search(words))
        if is_import and is_export:
            return None, None
        if is_import or is_export:
            # The Dutch "van het net" is no net flow.
            if lexicon.NET.search(exports.sub("", imports.sub("", words))):
                return "signed" if is_import else "signed-export", place
            return "import" if is_import else "export", place
    return None, "either way" if lexicon.DELIVERY.search(words) else None


def _owner(text: str) -> str:
    if point := point_in(text):
        return point
    owner = _without(without_unit(spaced(text)), lexicon.TARIFF, *_DIRECTIONS, lexicon.NET)
    # A filler before a number is part of a name, as in "meter 1".
    owner = _without(owner, re.compile(rf"{lexicon.FILLER.pattern}(?![ _-]?\d+(?![\d.]))", re.I))
    parts = (words for words, _, _ in _PARTS)
    if not squash(_without(owner, *parts, lexicon.GENERAL)):
        return ""
    return owner.replace(WORD_BREAK, "").strip(_GAPS)


def _without(text: str, *words: re.Pattern[str]) -> str:
    """The text as it was spelled, less some words and the gap before each."""
    for pattern in words:
        for found in reversed(list(pattern.finditer(unaccented(text)))):
            text = text[: found.start()].rstrip(f" _.-{WORD_BREAK}") + text[found.end() :]
    return text
