"""ISO 20022 statements (camt.053), reports (052) and notifications (054), of any version."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from xml.etree.ElementTree import Element

from commonwatt.inputs.bank.transfer import Transfer
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.xml_file import elements, text_at

_TEXTS = ("EndToEndId", "Ref", "Ustrd", "AddtlRmtInf", "AddtlTxInf")
# Unpaid direct debit, and reversal of a returned or cancelled payment.
_RETURN_CODES = ("UPDD", "RRTN", "RPCR")


def read_camt(source: Source, content: bytes) -> list[Transfer]:
    statements = [one for one in elements(source, content) if one.tag in ("Stmt", "Rpt", "Ntfctn")]
    if not statements:
        raise source.error("this XML is no bank statement: download one as camt.053")
    entries: dict[object, list[Transfer]] = {}
    for statement in statements:
        account = text_at(statement, "Acct/Id/IBAN") or None
        for entry in statement.iterfind("Ntry"):
            if text_at(entry, "Sts") in ("BOOK", ""):
                parts = [replace(one, account=account) for one in _transfers(source, entry)]
                # Only its id can show that an entry stands in the file twice.
                entries[tuple(parts) if parts[0].bank_id else entry] = parts
    return [transfer for parts in entries.values() for transfer in parts]


def _transfers(source: Source, entry: Element) -> Iterator[Transfer]:
    """A batch is split into its details, if they add up to it."""
    way = text_at(entry, "CdtDbtInd")
    amount_cents = _cents(source, text_at(entry, "Amt"), way)
    batch_ids = _all(entry, "NtryDtls/Btch/PmtInfId", "NtryDtls/Btch/MsgId")
    whole = Transfer(
        day=_day(source, entry),
        amount_cents=amount_cents,
        currency=next(entry.iterfind("Amt")).get("Ccy"),
        texts=(*_all(entry, "AddtlNtryInf"), *batch_ids),
        bank_id=_bank_id(text_at(entry, "AcctSvcrRef")),
        is_return=_is_return(entry),
    )
    details = entry.findall("NtryDtls/TxDtls")
    stated = _all(entry, "NtryDtls/Btch/NbOfTxs")
    count = max(len(details), sum(int(number) for number in stated if number.isdecimal()))
    if count <= 1:
        yield _detailed(whole, details[0]) if details else whole
        return
    amounts = [
        _cents(source, text, text_at(one, "CdtDbtInd") or way)
        for one in details
        for text in _all(one, "Amt", "AmtDtls/TxAmt/Amt", "AmtDtls/InstdAmt/Amt")[:1]
    ]
    if len(amounts) != len(details) or sum(amounts) != amount_cents:
        ids = _all(entry, ".//Refs/PmtInfId", ".//Refs/MsgId")
        yield replace(whole, texts=(*whole.texts, *dict.fromkeys(ids)), is_batch=True)
        return
    for one, cents in zip(details, amounts, strict=True):
        yield _detailed(replace(whole, amount_cents=cents, texts=()), one)


def _detailed(transfer: Transfer, details: Element) -> Transfer:
    is_return = transfer.is_return or _is_return(details)
    # Of a return, some banks name the parties as they were and some turn them round.
    sides = ("Dbtr", "Cdtr") if is_return else ("Dbtr" if transfer.amount_cents > 0 else "Cdtr",)
    names = _all(details, *(f"RltdPties/{side}//Nm" for side in sides))
    texts = _all(details, *(f".//{tag}" for tag in _TEXTS), "Refs/PmtInfId")
    return replace(
        transfer,
        texts=(*names, *(text for text in texts if text != "NOTPROVIDED"), *transfer.texts),
        ibans=frozenset(_all(details, *(f"RltdPties/{side}Acct/Id/IBAN" for side in sides))),
        bank_id=transfer.bank_id or _bank_id(text_at(details, "Refs/AcctSvcrRef")),
        is_return=is_return,
    )


def _all(element: Element, *paths: str) -> list[str]:
    found = (one.text for path in paths for one in element.iterfind(path))
    return [text.strip() for text in found if text and text.strip()]


def _is_return(element: Element) -> bool:
    return (
        element.find("RtrInf") is not None
        or text_at(element, "RvslInd") in ("true", "1")
        or text_at(element, "BkTxCd/Domn/Fmly/SubFmlyCd") in _RETURN_CODES
    )


def _bank_id(text: str) -> str | None:
    """Words such as NONREF stand for none."""
    return text if re.search("[1-9]", text) else None


def _cents(source: Source, text: str, way: str) -> int:
    if way not in ("CRDT", "DBIT") or not re.fullmatch(r"\d{1,13}(\.\d?\d?0*)?|\.\d\d?", text):
        raise source.error(
            f"an entry has the amount {text[:40]!r} and the direction {way[:40]!r}: download the "
            "file again"
        )
    return int(Decimal(text).scaleb(2)) * (1 if way == "CRDT" else -1)


def _day(source: Source, entry: Element) -> date:
    text = text_at(entry, "BookgDt") or text_at(entry, "ValDt")
    try:
        if (day := date.fromisoformat(text[:10])).year > 1970:
            return day
    except ValueError:
        pass
    raise source.error(f"an entry has the date {text[:40]!r}: download the file again")
