"""What the words in a heading, a label or a file's name say of its values."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from commonwatt.inputs.meters.channel import Meaning
from commonwatt.inputs.settings.sources import Direction
from commonwatt.inputs.tables.words import UNIT, any_word, squash, unit_in

Key = TypeVar("Key")

_IMPORT = any_word(
    "imports?|imported|from grid|offtake|(netz)?bezug|afname|levering|pr[eé]l[eè]vement|soutirage|"
    r"preliev[oi]|prelevata|purchased|1\.[89]\.\d"
)
_EXPORT = any_word(
    "exports?|exported|to grid|feed (in|out)|returned|injection|injected|injectie|teruglevering|"
    r"(netz)?einspeis(ung|er)|immission[ei]|immessa|vertida|excedentes?|surplus|sold|2\.[89]\.\d"
)
# These may be measured behind the meter, so a column with a word above is preferred to them.
_LOAD = any_word(
    "consumption|consumed|usage|load|demand|(strom)?verbrauch|verbruik|consum[oi]|consommation|"
    "delivered"
)
_GENERATION = any_word(
    "generation|generated|production|produced|erzeugung|produktion|produzione|productie|opwek|"
    "received|lieferung"
)
_NET = any_word("net|netto|saldo|signed")
_TARIFF = any_word(
    r"(tariff?|tarief|rate|t|f) \d|ht|nt|((off|on|mid) )?peak|shoulder|day|night|dag|nacht|dal|piek"
)
_FILLER = any_word(
    "sensor|grid|total|totaal|gesamt|energy|energie|energia|electricity|power|active|meter|kwh|"
    "reading|register|cumulative|counter|value|in|of|the|mean|average|solar|pv|zählerstand"
)
_NOT_THE_METER = any_word(
    "costs?|price|kosten|preis|eur|gbp|reactive|k?varh?|kvah?|voltage|volts?|current|frequency|"
    "temp|temperature|humidity|gas|water|co2|soc|battery|self|eigen(verbrauch|deckung)|"
    "autoconsumo|status|quality|flag|duration|minutes"
)
_SUM = any_word("total|totale|totaal|sum|summe|gesamt")
CUMULATIVE = any_word(r"cumulative|cumulated|register|counter|z(ä|ae|a)hlerstand|[12]\.8\.\d")
_IN_OR_OUT = re.compile(
    r"(?:^|(?<=^kwh[ _])|(?<=^energy_))(in|out)(?=$|_k?wh?$| ?[(\[])", re.IGNORECASE
)
_DUTCH_GRID = {
    "from grid": any_word("(van|uit) (het )?net"),
    "to grid": any_word("(naar|op|aan) (het )?net"),
}
_GAPS = " _-.,:;/()[]"


def direction_in(text: str) -> Direction | None:
    text = _spaced(text)
    for imports, exports in ((_IMPORT, _EXPORT), (_LOAD, _GENERATION)):
        if imports.search(text) and exports.search(text):
            return None
        if imports.search(text) or exports.search(text):
            if _NET.search(text):
                return "signed" if imports.search(text) else "signed-export"
            return "import" if imports.search(text) else "export"
    return None


def is_at_the_grid(text: str) -> bool:
    return any(words.search(_spaced(text)) for words in (_IMPORT, _EXPORT))


def is_other_quantity(text: str) -> bool:
    return bool(_NOT_THE_METER.search(_spaced(text)) or re.search("[€£$]", text))


def is_sum(text: str) -> bool:
    return _SUM.fullmatch(without_unit(text)) is not None


def without_unit(text: str) -> str:
    bare = UNIT.sub("\0", unicodedata.normalize("NFKC", text))
    return re.sub(r"( in)?[ _]*([(\[]\0[)\]]|\0)", "", bare).strip(" _")


def without_direction(text: str) -> str:
    for words in (_IMPORT, _EXPORT, _LOAD, _GENERATION):
        text = words.sub("\0", text)
    return re.sub(r"[ _.-]*\0", "", text).strip(" _.-")


def meanings(texts: Mapping[Key, str]) -> dict[Key, Meaning]:
    """Read names like ana_import_kwh together: where all have one owner, no meter is named."""
    found = {key: _meaning(text) for key, text in texts.items()}
    if len({squash(meaning.meter) for meaning in found.values()}) > 1:
        return found
    return {key: replace(meaning, meter="") for key, meaning in found.items()}


def _meaning(text: str) -> Meaning:
    register = re.search(r"[12]\.8\.([1-9])", text) or _TARIFF.search(_spaced(text))
    owner = without_direction(_TARIFF.sub("", without_unit(_spaced(text))))
    # A filler before a number is part of a name, as in "meter 1".
    owner = _FILLER.sub(lambda word: word[0] * _before_a_digit(word), _NET.sub("", owner))
    tariff = squash(register[0]) if register else ""
    return Meaning(direction_in(text), tariff, owner.strip(_GAPS), unit_in(text))


def _before_a_digit(word: re.Match[str]) -> bool:
    return re.match(r"[ _-]?\d", word.string[word.end() :]) is not None


def _spaced(text: str) -> str:
    """GridImportKWh has words too, in_kwh is import_kwh, and the Dutch "van net" is no net flow."""
    text = unicodedata.normalize("NFC", text)
    for english, dutch in _DUTCH_GRID.items():
        text = dutch.sub(english, text)
    text = _IN_OR_OUT.sub(lambda way: "import" if way[1].lower() == "in" else "export", text)
    return re.sub(r"(?<=[a-z]{2})(?=Import|Export|[Kk]Wh|Wh\b|Consumption|Generation)", " ", text)
