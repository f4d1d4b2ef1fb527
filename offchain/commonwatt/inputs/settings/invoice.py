"""The table `[invoice]` of community.toml, and the keys of `[[members]]` that invoices use."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from commonwatt.inputs.settings.base import Section


def _line(text: object) -> object:
    """A number counts as text, since a postcode or a mandate may be written without quotes."""
    if isinstance(text, int) and not isinstance(text, bool):
        return str(text)
    if not isinstance(text, str):
        return text
    line = " ".join(unicodedata.normalize("NFC", text).split())
    if not line or not line.isprintable():
        raise ValueError("should be a text with no control characters")
    return line


def _iban(text: str) -> str:
    from stdnum import iban

    if not iban.is_valid(text):
        raise ValueError("is no valid IBAN: copy it again from a bank statement")
    return str(iban.compact(text))


def _creditor_id(text: str) -> str:
    from stdnum.eu import at_02

    if not at_02.is_valid(text) or not re.fullmatch(r"[A-Z]{2}\d\d\w{4,31}", at_02.compact(text)):
        raise ValueError("is no valid SEPA creditor id: copy it again from the bank's letter")
    return str(at_02.compact(text))


def _mandate(text: str) -> str:
    if re.fullmatch(r"\d[.,]\d+E\+\d+", text):
        raise ValueError("was turned into a number by a spreadsheet: enter it again, as text")
    if not re.fullmatch(r"[A-Za-z0-9+?/:().,' -]{1,35}", text):
        raise ValueError("should have at most 35 plain letters, digits and + ? / - : ( ) . , '")
    return text


def _country(text: str) -> str:
    from iso3166 import countries_by_alpha2

    if text.upper() not in countries_by_alpha2:
        raise ValueError("should be a country's two letters, such as AT or CH")
    return text.upper()


def _lower(text: object) -> object:
    return text.strip().lower() if isinstance(text, str) else text


def _number(text: object) -> object:
    """As a spreadsheet writes it, too: 7,7 %."""
    return text.replace(",", ".").strip("% \u00a0\u202f") if isinstance(text, str) else text


def _first_day(month: object) -> date:
    try:
        return date.fromisoformat(f"{month}-01")
    except ValueError:
        raise ValueError("should be named by its first month, as in 2025-07 = 20") from None


def _kind(value: object) -> str:
    return "by month" if isinstance(value, Mapping) else "a constant"


Language = Literal["en", "de", "it", "fr", "es"]

# The lengths are the most that payment codes and SEPA files hold.
_Line = Annotated[str, Field(max_length=70), BeforeValidator(_line)]
_Town = Annotated[str, Field(max_length=35), BeforeValidator(_line)]
_Postcode = Annotated[str, Field(max_length=16), BeforeValidator(_line)]
_Note = Annotated[str, Field(max_length=300), BeforeValidator(_line)]
_Country = Annotated[_Line, AfterValidator(_country)]
_Iban = Annotated[_Line, AfterValidator(_iban)]
_Language = Annotated[Language, BeforeValidator(_lower)]
_Month = Annotated[date, BeforeValidator(_first_day)]
_Percent = Annotated[Decimal, Field(ge=0, lt=100, decimal_places=3), BeforeValidator(_number)]
_Fee = Annotated[Decimal, Field(ge=0, le=10**6, decimal_places=2)]
_Percents = Annotated[
    Annotated[_Percent, Tag("a constant")] | Annotated[Mapping[_Month, _Percent], Tag("by month")],
    Discriminator(_kind),
]
_Fees = Annotated[
    Annotated[_Fee, Tag("a constant")] | Annotated[Mapping[_Month, _Fee], Tag("by month")],
    Discriminator(_kind),
]


def in_month(
    stated: Decimal | Mapping[date, Decimal], first_day: date, unless_dated: Decimal | None = None
) -> Decimal:
    """The rate or fee in force. Before the first month that is named, there is none."""
    if isinstance(stated, Mapping) and (begun := [day for day in stated if day <= first_day]):
        return stated[max(begun)]
    if unless_dated is not None:
        return unless_dated
    return Decimal(0) if isinstance(stated, Mapping) else stated


class InvoiceSettings(Section):
    issuer: _Line
    street: _Line
    postcode: _Postcode
    town: _Town
    country: _Country
    iban: _Iban
    creditor_id: Annotated[_Line, AfterValidator(_creditor_id)] | None = None
    vat: _Percents = Decimal(0)
    """On purchases and fees."""
    vat_id: _Line | None = None
    vat_note: _Note | None = None
    """Why no VAT is charged, where the usual wording does not fit."""
    monthly_fee: _Fees = Decimal(0)
    due_days: Annotated[int, Field(ge=1, le=365)] = 14
    language: _Language = "en"


class Addressee(Section):
    """A member, as its invoices and its bank know it."""

    name: _Line | None = None
    street: _Line | None = None
    postcode: _Postcode | None = None
    town: _Town | None = None
    country: _Country | None = None
    language: _Language | None = None
    iban: _Iban | None = None
    mandate: Annotated[_Line, AfterValidator(_mandate)] | None = None
    mandate_date: date | None = None
    vat_on_sales: _Percents = Decimal(0)
    vat_id: _Line | None = None
    vat_note: _Note | None = None

    @model_validator(mode="after")
    def _a_mandate_is_whole(self) -> Self:
        for key in ("iban", "mandate_date", "name") if self.mandate else ():
            if getattr(self, key) is None:
                raise ValueError(
                    f"mandate {self.mandate} has no {key}, which a debit needs: add it"
                )
        return self


def is_qr_iban(iban: str) -> bool:
    """A Swiss IBAN that only receives, and only with a QR reference."""
    return iban.startswith(("CH", "LI")) and "30000" <= iban[4:9] <= "31999"


def fits_qr_bill(text: str) -> bool:
    """A Swiss QR bill takes only these Latin letters."""
    return re.fullmatch(r"[\x20-\x7e\xa0-\u017f\u0218-\u021b€]*", text) is not None


def require_payable(
    invoice: InvoiceSettings, currency: str, members: Mapping[str, Addressee]
) -> None:
    """What the table, the currency and the members must agree on. Raises ValueError."""
    if currency == "CHF" and not invoice.iban.startswith(("CH", "LI")):
        raise ValueError("invoice.iban: a QR bill in CHF needs an IBAN that starts with CH or LI")
    for key in ("issuer", "street", "postcode", "town") if currency == "CHF" else ():
        if not fits_qr_bill(getattr(invoice, key)):
            raise ValueError(f"invoice.{key}: a QR bill takes only Latin letters and plain signs")
    if currency != "CHF" and is_qr_iban(invoice.iban):
        raise ValueError("invoice.iban: a QR-IBAN is for CHF only: give the account's usual IBAN")
    holders: dict[str, str] = {}
    for member, entry in members.items():
        if entry.iban and is_qr_iban(entry.iban):
            raise ValueError(f"members: {member!r} has a QR-IBAN: give the account's usual IBAN")
        if entry.mandate is None:
            continue
        if currency != "EUR":
            raise ValueError(
                f"members: {member!r} has a mandate, but SEPA debits are in EUR only: remove it"
            )
        if invoice.creditor_id is None:
            raise ValueError(
                f"invoice.creditor_id: {member!r} has a mandate, and a debit needs this key: "
                "ask the bank for it"
            )
        if members[first := holders.setdefault(entry.mandate, member)].iban != entry.iban:
            raise ValueError(
                f"members: {first!r} and {member!r} both have the mandate {entry.mandate}, for "
                "different IBANs: give each its own"
            )
