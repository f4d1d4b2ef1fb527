"""What a banking app scans: an EPC code for euros, or a Swiss QR bill for francs."""

import base64
import io
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from types import SimpleNamespace
from typing import Any

import segno
from qrbill import QRBill
from segno.helpers import make_epc_qr
from stdnum.ch import esr

from commonwatt.inputs.settings.invoice import fits_qr_bill
from commonwatt.reports.statements.content import Party, Statement


@dataclass(frozen=True)
class PaymentCode:
    svg: bytes
    is_slip: bool
    """A Swiss one fills the foot of an A4 sheet."""

    @property
    def uri(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


class _Slip(QRBill):  # type: ignore[misc]
    """With segno's code, which has a line for each run of modules and not a square for each one.

    That makes the PDF in less than half the time.
    """

    def qr_image(self) -> Any:
        code = segno.make_qr(self.qr_data(), "M", encoding="utf-8", boost_error=False)
        width, _ = code.symbol_size(border=0)
        return SimpleNamespace(width=width, save=partial(code.save, kind="svg", border=0))

    def draw_swiss_cross(self, drawing: Any, group: Any, *place: Any) -> None:
        # The code was added last, as an area to be filled.
        group.elements[-1]["style"] = "fill:none;stroke:#000"
        super().draw_swiss_cross(drawing, group, *place)


def payment_code(statement: Statement) -> PaymentCode | None:
    """None unless the member is to make a transfer. One who is debited would pay twice."""
    if (invoice := statement.invoice) is None or invoice.ordered_cents:
        return None
    amount = Decimal(statement.asked_cents).scaleb(-2)
    issuer, currency = invoice.issuer, statement.heading.currency
    if amount <= 0 or currency not in ("EUR", "CHF"):
        return None
    if currency == "EUR":
        image = io.BytesIO()
        code = make_epc_qr(
            issuer.name, issuer.iban or "", amount, reference=invoice.reference, encoding="utf-8"
        )
        code.save(image, kind="svg", light="white")
        return PaymentCode(image.getvalue(), is_slip=False)
    slip = _Slip(
        account=issuer.iban,
        creditor=_swiss_address(issuer),
        debtor=_swiss_address(statement.recipient),
        amount=amount,
        reference_number=invoice.reference,
        additional_information=invoice.number,
        # The standard has no Spanish headings.
        language="en" if statement.language == "es" else statement.language,
    )
    slip.font_family = "Helvetica"
    text = io.StringIO()
    slip.as_svg(text)
    return PaymentCode(text.getvalue().encode(), is_slip=True)


def in_groups(code: str) -> str:
    """An IBAN or a reference, as it is printed."""
    if code.isdecimal():
        return str(esr.format(code))
    return " ".join(re.findall(".{1,4}", code))


def _swiss_address(party: Party) -> dict[str, str] | None:
    """None leaves a box for the payer to fill in."""
    street, postcode, town = party.street or "", party.postcode, party.town
    if not (postcode and town and fits_qr_bill(party.name + street + postcode + town)):
        return None
    numbered = re.fullmatch(r"(.+) (\d[\w/-]{0,15})", street)
    return {
        "name": party.name,
        "street": numbered[1] if numbered else street,
        "house_num": numbered[2] if numbered else "",
        "pcode": postcode,
        "city": town,
        "country": party.country or "CH",
    }
