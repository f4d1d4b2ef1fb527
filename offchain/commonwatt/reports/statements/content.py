"""All that a statement says. An invoice is a statement with an `Invoice` in it.

Issued invoices are stored as this data, so a change here needs a default, or a new stored format.
A positive amount is owed by the member.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Literal, Self

from commonwatt.inputs.settings.invoice import Addressee, InvoiceSettings, Language
from commonwatt.ledger.files.labels import MemberLabel
from commonwatt.model.month import Month
from commonwatt.model.rule import KeyName
from commonwatt.model.totals import Estimated
from commonwatt.reports.statements.charges import Charges
from commonwatt.reports.statements.vat import Tax

MovementKind = Literal[
    "payment", "payout", "returned", "deposit", "withdrawal", "taken over", "carried", "charge"
]

_FIVE_DIGIT_POSTCODES = ("DE", "ES", "FI", "FR", "IT")


@dataclass(frozen=True)
class Heading:
    """What all statements of a month have in common."""

    community: str
    contracts: tuple[int, str]
    """Their chain's id and their address."""
    month: Month
    currency: str
    slot_seconds: int
    key: KeyName
    retailers_bill_the_grid: bool
    awaits_correction: bool
    is_superseded: bool
    """A later month's statement includes what this one asks for."""
    audit_finding: str | None
    """The first, if the audit failed."""


@dataclass(frozen=True)
class Party:
    name: str
    street: str | None = None
    postcode: str | None = None
    town: str | None = None
    country: str | None = None
    iban: str | None = None
    vat_id: str | None = None
    vat_note: str | None = None

    @classmethod
    def stated(
        cls, name: str, entry: Addressee | InvoiceSettings, home: InvoiceSettings | None = None
    ) -> Self:
        country, postcode = entry.country or (home.country if home else None), entry.postcode
        if postcode and postcode.isdecimal() and country in _FIVE_DIGIT_POSTCODES:
            # A spreadsheet drops the zeros in front.
            postcode = postcode.zfill(5)
        place = (entry.street, postcode, entry.town, country)
        return cls(name, *place, entry.iban, entry.vat_id, entry.vat_note)


@dataclass(frozen=True)
class Coverage:
    """How much of the member's time in the month the statement covers."""

    days: tuple[date, date] | None
    """The first and the last with a settled slot."""
    missing_slots: int
    unsettled_slots: int
    estimated: Estimated


@dataclass(frozen=True)
class Correction:
    """An earlier month, as it was asked for and as it stands."""

    month: Month
    before: Charges
    after: Charges
    amends: str | None = None
    """The number of the last invoice that charged this month."""

    @property
    def net_cents(self) -> int:
        return self.after.net_cents - self.before.net_cents

    @property
    def vat_cents(self) -> int:
        return self.after.vat_cents - self.before.vat_cents


@dataclass(frozen=True)
class Movement:
    """A payment, or VAT and fees that were posted on the ledger."""

    kind: MovementKind
    day: date
    amount_cents: int
    reference: str
    """Its hash on the ledger."""
    vat_cents: int = 0
    """The part of a charge that is VAT."""


@dataclass(frozen=True)
class Account:
    """With the month's charges, the amounts before `due_cents` add up to it."""

    corrections: tuple[Correction, ...]
    taxes: tuple[Tax, ...]
    """On the month and on the corrections."""
    struck_on: date | None
    brought_forward_cents: int
    movements: tuple[Movement, ...]
    paid_since_cents: int
    """What payments on later statements have paid off of this one."""
    rounding_cents: int
    due_cents: int


@dataclass(frozen=True)
class Reconciliation:
    """With the amount due, the fields before `owed_cents` add up to it."""

    vat_cents: int
    """With monthly fees, as far as neither is on the ledger."""
    earlier_months_cents: int
    later_months_cents: int
    later_payments_cents: int
    rounding_cents: int
    unexplained_cents: int
    """Zero unless the audit has failed."""
    owed_cents: int


@dataclass(frozen=True)
class Mandate:
    reference: str
    signed_on: date
    creditor_id: str


@dataclass(frozen=True)
class Invoice:
    serial: int
    """Counts all of the community's invoices, from 1."""
    number: str
    reference: str
    """What a transfer carries, without spaces."""
    issued_on: date
    due_on: date
    issuer: Party
    mandate: Mandate | None
    ordered_cents: int
    """What the bank is told to debit, or if negative to pay out."""
    under_way_cents: int
    """The part of the amount due that the bank was told of with an earlier invoice."""
    audit_command: str
    salt: str
    """Random, so that nobody can test a guess of the content against the hash."""
    hash: str = ""
    """Of the stored content, which has none."""


@dataclass(frozen=True)
class Statement:
    heading: Heading
    member: int
    """Its number on the ledger."""
    label: MemberLabel
    recipient: Party
    language: Language
    meters: tuple[str, ...]
    page_name: str
    coverage: Coverage
    charges: Charges
    daily_wh: tuple[tuple[int, ...], ...]
    """From neighbours, from the grid, to neighbours and to the grid, on each day of the month."""
    shares_bp: tuple[tuple[date, int], ...]
    """Under the static key, each with its first day."""
    saving_nano: int
    account: Account
    reconciliation: Reconciliation
    owners_cents: tuple[tuple[str, int], ...] = ()
    """Of a shared battery: each owner's part of the amount due."""
    batteries_cents: tuple[tuple[str, int], ...] = ()
    """Of an owner: its part of each shared battery's amount due."""
    invoice: Invoice | None = None

    @property
    def net_cents(self) -> int:
        return self.charges.net_cents + sum(one.net_cents for one in self.account.corrections)

    @property
    def vat_cents(self) -> int:
        return sum(tax.vat_cents for tax in self.account.taxes)

    @property
    def total_cents(self) -> int:
        """What this statement adds to the member's account."""
        return self.net_cents + self.vat_cents

    @property
    def fee_cents(self) -> int:
        """The monthly fee, with corrections of earlier ones."""
        return self.charges.monthly_fee_cents + sum(
            one.after.monthly_fee_cents - one.before.monthly_fee_cents
            for one in self.account.corrections
        )

    @property
    def has_supplies(self) -> bool:
        """If not, it only shows a former member its balance."""
        return bool(self.charges.days[0] or self.account.corrections)

    @property
    def asked_cents(self) -> int:
        """The amount due, without what the bank was told of with an earlier invoice."""
        return self.account.due_cents - self.issued.under_way_cents

    @property
    def issued(self) -> Invoice:
        """For callers that hold only invoices."""
        assert self.invoice is not None
        return self.invoice

    @property
    def pdf_name(self) -> str:
        return self.page_name.removesuffix(".html") + ".pdf"


def by_member(statements: Iterable[Statement]) -> defaultdict[int, list[Statement]]:
    own = defaultdict(list)
    for one in statements:
        own[one.member].append(one)
    return own
