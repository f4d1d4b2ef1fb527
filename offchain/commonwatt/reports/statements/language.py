"""Words, numbers and dates in a member's language. The catalogues are in locales/."""

import gettext
import io
from datetime import date
from decimal import Decimal
from functools import cache
from importlib import resources

from babel import Locale, dates, lists, localedata, numbers, units
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po

from commonwatt.inputs.settings.invoice import Language
from commonwatt.model.month import Month
from commonwatt.model.units import round_div
from commonwatt.reports import wording


class Words:
    """Call it to translate a message, and to fill in its {fields}."""

    def __init__(self, language: Language, country: str | None) -> None:
        # Elsewhere in Europe, English has the local decimal comma, which its readers do not expect.
        local = "en_GB" if language == "en" else f"{language}_{country}"
        self._locale = Locale.parse(local if localedata.exists(local) else language)
        self._catalogue = _catalogue(language, country)

    def __call__(self, message: str, **fields: object) -> str:
        return self._catalogue.gettext(message).format(**fields)

    def ngettext(self, one: str, many: str, count: int) -> str:
        return self._catalogue.ngettext(one, many, count).format(count=self.decimal(count, 0))

    def decimal(self, scaled: int, places: int) -> str:
        """`scaled / 10**places`, with a true minus sign."""
        pattern = f"#,##0.{'0' * places}".rstrip(".")
        text = numbers.format_decimal(Decimal(abs(scaled)).scaleb(-places), pattern, self._locale)
        return f"−{text}" if scaled < 0 else text

    def amount(self, amount_cents: int) -> str:
        return self.decimal(amount_cents, 2)

    def kwh(self, energy_wh: int, places: int = 3) -> str:
        return self.decimal(round_div(energy_wh, 10 ** (3 - places)), places)

    def price(self, price_micro: int | None) -> str:
        if price_micro is None:
            return wording.NO_VALUE
        return self.decimal(round_div(price_micro, 100), 4)

    def rate(self, percent: Decimal) -> str:
        return numbers.format_decimal(percent, locale=self._locale)

    def day(self, when: date) -> str:
        return dates.format_date(when, "long", self._locale)

    def month(self, month: Month) -> str:
        return dates.format_skeleton("yMMMM", month.first_day, locale=self._locale)

    def duration(self, seconds: int) -> str:
        count, unit = wording.in_largest_unit(seconds)
        return units.format_unit(count, f"duration-{unit}", locale=self._locale)

    def listing(self, words: list[str]) -> str:
        return lists.format_list(words, locale=self._locale)

    def country(self, code: str) -> str:
        return str(self._locale.territories.get(code, code))


@cache
def words_for(language: Language, country: str | None) -> Words:
    return Words(language, country)


def _catalogue(language: Language, country: str | None) -> gettext.NullTranslations:
    """A country's own words come before its language's.

    Each is compiled when it is needed, so that no compiled copy can be out of date.
    """
    catalogue = gettext.NullTranslations()
    for name in (f"{language}_{country}", language):
        if (file := resources.files(__package__) / "locales" / f"{name}.po").is_file():
            compiled = io.BytesIO()
            write_mo(compiled, read_po(io.BytesIO(file.read_bytes())))
            catalogue.add_fallback(gettext.GNUTranslations(io.BytesIO(compiled.getvalue())))
    return catalogue
