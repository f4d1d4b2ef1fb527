"""Bank statements as banks write them."""

from decimal import Decimal
from xml.sax.saxutils import escape

OURS = "AT611904300234573201"


def details(amount=None, iban=None, text=None, reference=None, end_to_end=None, returned=False):
    """One transfer. Money that leaves goes to the IBAN, unless it is a debit that came back."""
    side = "Cdtr" if amount is not None and Decimal(amount) < 0 and not returned else "Dbtr"
    parts = [f"<Refs><EndToEndId>{end_to_end or 'NOTPROVIDED'}</EndToEndId></Refs>"]
    if amount is not None:
        parts.append(f'<Amt Ccy="EUR">{abs(Decimal(amount))}</Amt>')
    if iban:
        account = f"<{side}Acct><Id><IBAN>{iban}</IBAN></Id></{side}Acct>"
        parts.append(f"<RltdPties>{account}</RltdPties>")
    if reference:
        parts.append(
            f"<RmtInf><Strd><CdtrRefInf><Ref>{reference}</Ref></CdtrRefInf></Strd></RmtInf>"
        )
    if text:
        parts.append(f"<RmtInf><Ustrd>{escape(text)}</Ustrd></RmtInf>")
    if returned:
        parts.append("<RtrInf><Rsn><Cd>AM04</Cd></Rsn></RtrInf>")
    return f"<TxDtls>{''.join(parts)}</TxDtls>"


def batch(count, batch_id):
    return f"<Btch><PmtInfId>{batch_id}</PmtInfId><NbOfTxs>{count}</NbOfTxs></Btch>"


def entry(day, amount, *inside, bank_id="", status="BOOK", currency="EUR"):
    return (
        f'<Ntry><Amt Ccy="{currency}">{abs(Decimal(amount))}</Amt>'
        f"<CdtDbtInd>{'DBIT' if Decimal(amount) < 0 else 'CRDT'}</CdtDbtInd>"
        f"<Sts><Cd>{status}</Cd></Sts><BookgDt><Dt>{day}</Dt></BookgDt>"
        f"<AcctSvcrRef>{bank_id or 'NONREF'}</AcctSvcrRef>"
        f"<NtryDtls>{''.join(inside)}</NtryDtls></Ntry>"
    )


def single(day, amount, bank_id="", **stated):
    return entry(day, amount, details(amount, **stated), bank_id=bank_id)


def camt(*entries, account=OURS):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.08"><BkToCstmrStmt><Stmt>'
        f"<Acct><Id><IBAN>{account}</IBAN></Id></Acct>{''.join(entries)}"
        "</Stmt></BkToCstmrStmt></Document>"
    )


def export(*rows):
    """Of a day, an amount, an IBAN and a text each."""
    lines = ["Buchungstag;Partner IBAN;Verwendungszweck;Betrag;Währung"]
    for day, amount, iban, text in rows:
        dotted = ".".join(reversed(day.split("-")))
        lines.append(f"{dotted};{iban};{text};{str(amount).replace('.', ',')};EUR")
    return "\r\n".join(lines) + "\r\n"
