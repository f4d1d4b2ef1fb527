"""The table of transactions that online banking exports, with headings in any of our languages."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import count

from stdnum import iban

from commonwatt.inputs.bank.transfer import Transfer
from commonwatt.inputs.tables.dates import date_seconds, is_date
from commonwatt.inputs.tables.sheets import read_sheets
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Column, Sheet, refuse_stray_numbers
from commonwatt.inputs.tables.words import any_word, matches, squash, unaccented
from commonwatt.model.timeline import DAY_SECONDS

_IN = "((in|en)? (eur|euros?|chf|gbp))?"
# For each role, the headings that it may have, best first. They are compared once squashed.
_HEADINGS = {
    "day": (
        "buchung(stag|sdatum)? | book(ing|ed)(date|on)? | (posting|completed)date | boekdatum"
        "| data(contabile|(di)?registrazione) | date(de)?compta.* | fecha(de)?contable",
        "dat[eau]m? | fecha | transactiondate | data(dell)?operazione | date(d|del)?operation"
        "| f(echa)?(de)?operacion",
        "valuta(datum)? | wertstellung | valuedate | datavaluta | date(de)?valeur | fechavalor",
    ),
    "amount": (f"(betrag|umsatz|(transaction)?amount|importo|montant|importe|bedrag) {_IN}",),
    "in": (
        "(gutschrift(en)? | haben | eingang | credit(amount|o)? | (paid|money)in | entrate | avere"
        f"| accredit[io] | abonos? | haber | ingresos?) {_IN}",
    ),
    "out": (
        "(belastung(en)? | lastschrift | soll | ausgang | debit(amount|o)? | (paid|money)out"
        f"| uscite | dare | addebit[io] | cargos? | debe | gastos?) {_IN}",
    ),
    "way": (
        "(sollhaben|habensoll)(kennzeichen|kz)? | sh | afbij | cd | dc | cdtdbtind | segno | sens"
        "| (creditdebit|debitcredit)(indicator)? | direction",
    ),
    "currency": ("wa?e?hrung | currency | divisa | devise | moneda | monnaie",),
    "status": ("status | info | state | stato | statut | estado",),
    "account": ("(iban)?auftragskonto | (eigene|own|our)(iban|account)",),
}
_AMOUNT_ROLES = ("amount", "in", "out")
_CURRENCIES = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "FR": "CHF", "£": "GBP"}
_OUTWARD = "s | soll | d | dbit | debit | af | dare | debe | out | belastung"
_INWARD = "h | haben | c | crdt | credit | bij | a | avere | haber | in | gutschrift"
_NOT_BOOKED = any_word(
    "vorgemerkt|offen|pending|declined|reverted|failed|in attesa|non contabilizzato|en attente"
    "|a venir|pendiente"
)
_RETURNED = any_word(
    r"rue?ck(last|belast|buch|leit|lauf)\w*|retoure?|storno|return(ed)?|reversal|unpaid|rejete?"
    r"|impayee?|insoluto|devolucion|devuelto"
)
_AMOUNT = re.compile(r"(\d+|\d{1,3}(?:([.,'’])\d{3})(?:\2\d{3})*)(?:(?!\2)([.,])(\d\d?)0*)?")


def read_export(source: Source, content: bytes) -> list[Transfer]:
    found = [(sheet, head) for sheet in read_sheets(source, content) if (head := _header(sheet))]
    if len(found) != 1:
        raise source.error(
            "it has several sheets of transactions: save each as a file of its own"
            if found
            else "it has no columns that are known to hold a booking's date and its amount: "
            "download it as camt.053, or head those two columns date and amount"
        )
    sheet, (first, headings, roles) = found[0]
    lines = sheet.lines[first:].tolist()
    if first:
        columns = map(Column, headings, (cells[first:] for cells in sheet.cells), count(1))
        refuse_stray_numbers(source, list(columns), sheet.lines[first:])
    rows = []
    for line, row in zip(lines, sheet.rows(first, len(sheet.lines)), strict=True):
        cells = [unicodedata.normalize("NFKC", cell) for cell in row]
        named = {role: cells[place] for role, place in roles.items()}
        others = [cell for place, cell in enumerate(cells) if place not in roles.values()]
        if _is_booking(source, line, named):
            rows.append((line, named, tuple(filter(None, (*others, named.get("status"))))))
    days = _days(source, [(line, named["day"]) for line, named, _ in rows])
    marks = {
        mark[1]
        for _, named, _ in rows
        for role in _AMOUNT_ROLES
        if (mark := re.search(r"([.,])\d\d?(?!\d)", named.get(role, "")))
    }
    return [
        Transfer(
            day=day,
            amount_cents=_signed_cents(source, line, named, marks),
            currency=_currency(named.get("currency", "")),
            texts=texts,
            ibans=_ibans(texts),
            account=next(iter(_ibans([named.get("account", "")])), None),
            is_return=any(_RETURNED.search(unaccented(text)) for text in texts),
        )
        for day, (line, named, texts) in zip(days, rows, strict=True)
    ]


def _is_booking(source: Source, line: int, named: dict[str, str]) -> bool:
    """Not so a pending transfer, a total, or a remark."""
    if _NOT_BOOKED.search(unaccented(f"{named['day']} {named.get('status', '')}")):
        return False
    amounts = "".join(named.get(role, "") for role in _AMOUNT_ROLES)
    has_day = re.search(r"\d", named["day"]) is not None
    if has_day and not amounts and is_date(named["day"]):
        source.warn(f"line {line} has no amount, so it is not read")
    if not has_day and re.search("[1-9]", amounts):
        source.warn(f"line {line} has no date, so it is not read: it may be a total, or pending")
    return has_day and bool(amounts)


def _header(sheet: Sheet) -> tuple[int, list[str], dict[str, int]] | None:
    """The first row of data, the headings, and the column of each role."""
    for place, row in enumerate(sheet.head):
        roles = {}
        for role, patterns in _HEADINGS.items():
            named = (
                n for pattern in patterns for n, cell in enumerate(row) if matches(pattern, cell)
            )
            if (column := next(named, None)) is not None:
                roles[role] = column
        if "day" in roles and {"in", "out"} <= roles.keys():
            return place + 1, row, {role: n for role, n in roles.items() if role != "amount"}
        if {"day", "amount"} <= roles.keys():
            return (
                place + 1,
                row,
                {role: n for role, n in roles.items() if role not in ("in", "out")},
            )
    # Some banks write no header: a date comes first, and the one amount stands before its currency.
    for row in sheet.head[:1]:
        places = [n for n, cell in enumerate(row) if cell in ("EUR", "CHF")]
        if is_date(row[0]) and len(places) == 1 and re.search(r"\d", row[places[0] - 1]):
            return 0, [], {"day": 0, "amount": places[0] - 1, "currency": places[0]}
    return None


def _days(source: Source, cells: Sequence[tuple[int, str]]) -> list[date]:
    """Banks here write the day first. A spreadsheet may have turned that round."""
    seconds = {first: [date_seconds(text, first) for _, text in cells] for first in (True, False)}
    read = {
        first: [date(1970, 1, 1) + timedelta(one // DAY_SECONDS) for one in ones if one is not None]
        for first, ones in seconds.items()
    }
    if stated := source.stated.date_order:
        is_day_first = stated == "day-first"
    else:
        is_day_first = len(read[True]) >= len(read[False])
        is_open = len(read[False]) == len(cells) == len(read[True]) and read[True] != read[False]
        if is_open and "." not in cells[0][1]:
            spans = {first: max(days) - min(days) for first, days in read.items()}
            if spans[False] < spans[True] or max(read[True]) > date.today() >= max(read[False]):  # noqa: DTZ011
                raise source.error(
                    f"{cells[0][1]!r} may have the day or the month first: give --date-order",
                    cells[0][0],
                )
    if None in seconds[is_day_first]:
        line, text = cells[seconds[is_day_first].index(None)]
        raise source.error(f"{text[:40]!r} is not a date: correct it", line)
    return read[is_day_first]


def _signed_cents(source: Source, line: int, named: dict[str, str], marks: set[str]) -> int:
    if "amount" not in named:
        paid_in, paid_out = (_cents(source, line, named[role], marks) for role in ("in", "out"))
        return paid_in - abs(paid_out)
    amount_cents, way = _cents(source, line, named["amount"], marks), named.get("way", "")
    if matches(_OUTWARD, way) or way == "-":
        return -abs(amount_cents)
    if squash(way) and not matches(_INWARD, way):
        raise source.error(f"{way[:40]!r} says neither in nor out: write credit or debit", line)
    return amount_cents


def _cents(source: Source, line: int, text: str, marks: set[str]) -> int:
    """`marks` are the decimal marks that the file's other amounts leave no doubt about."""
    bare = re.sub(r"EUR|CHF|GBP|[€£\s]|^'", "", text)
    if not bare.strip("-–"):
        return 0
    is_negative = bool(re.fullmatch(r"[-−–].*|.*-|\(.*\)", bare))
    digits = bare.strip("+-−–()")
    # In 1.250 the point may part thousands or decimals.
    is_open = re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits) is not None
    if is_open and len(marks) == 1:
        digits = digits + "0" if digits[-4] in marks else digits[:-4] + digits[-3:]
    found = _AMOUNT.fullmatch(digits)
    if not found or (is_open and len(marks) != 1) or len(found[1]) > 15:
        raise source.error(f"{text[:40]!r} is no clear amount: write it with two decimals", line)
    amount_cents = int(re.sub(r"\D", "", found[1]) + (found[4] or "").ljust(2, "0"))
    return -amount_cents if is_negative else amount_cents


def _currency(text: str) -> str | None:
    code = text.strip(". ").upper()
    return _CURRENCIES.get(code, code) or None


def _ibans(texts: Sequence[str]) -> frozenset[str]:
    """Cells that are IBANs. Failing that, those that stand in a text."""
    inside = (
        word for text in texts for word in re.findall(r"\b[A-Z]{2}\d\d[A-Z\d]{11,30}\b", text)
    )
    for candidates in (texts, inside):
        if found := frozenset(iban.compact(one) for one in candidates if iban.is_valid(one)):
            return found
    return frozenset()
