"""The chain's records: the contracts' events, one for each member where they come in batches.

These are also the lines of ledger.jsonl, so a field's name and meaning never change.
`time` is market time. Members are their numbers on the chain.
"""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from commonwatt.ledger.chain.abi import VERSION
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.fields import (
    Address,
    Hash,
    PriceMicro,
    Signature,
    SignedWh,
    Struct,
    Uint16,
    Uint24,
    Uint32,
    Wh,
    bitmap_of,
    members_in,
)
from commonwatt.ledger.state.terms import Description, Keys, Links, Meter, RoleName, Roles, Terms
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trades

PROVIDER_RANK = 2**16

_HOLD_LIMIT = 2**128
_CARRIED = b"carried:"


class Record(Struct):
    kind: ClassVar[str]
    """Its name in ledger.jsonl."""


class GenomeRecord(Record):
    """The genome pool's records, which genomes.py defines."""


class Founded(Record):
    kind = "founded"
    terms: Terms
    roles: Roles
    description: Description


class PaymentTerms(Record):
    kind = "payment_terms"
    token: Address
    """The zero address where payment is by bank transfer."""
    credit_limit_nano: int


class Linked(Record):
    kind = "linked"
    links: Links


class RoleHandedOver(Record):
    kind = "role"
    time: int
    role: RoleName
    holder: Address
    former: Address | None = None
    """Who may hand it over again until the holder confirms. In version 1 nobody may."""


class RoleConfirmed(Record):
    kind = "role_confirmed"
    time: int
    role: RoleName


class Countersigned(Record):
    """The treasurer agrees to one admission or removal."""

    kind = "countersigned"
    time: int
    deed: Hash


class Retired(Record):
    kind = "retired"
    time: int
    successor: Address


class MemberRecord(Record):
    member: Uint16
    time: int


class Admitted(MemberRecord):
    kind = "admitted"
    key: Address
    """The zero address where whoever is the operator acts for the member."""
    meter: Meter


class Removed(MemberRecord):
    kind = "removed"
    stop_slot: Uint32


class KeysProposed(MemberRecord):
    kind = "keys_proposed"
    keys: Keys


class ProposalWithdrawn(MemberRecord):
    kind = "proposal_withdrawn"


class KeysVetoed(MemberRecord):
    kind = "keys_vetoed"
    signature: Signature


class KeysReplaced(MemberRecord):
    kind = "keys_replaced"
    keys: Keys
    consent: Signature | None
    """None where the public delay ran out instead."""


class KeysRestored(MemberRecord):
    """The member has undone a replacement that was made without its consent."""

    kind = "keys_restored"


class GapsExcused(MemberRecord):
    kind = "gaps_excused"


class PeriodRecord(Record):
    period: Uint32
    time: int


class TariffPublished(PeriodRecord):
    kind = "tariff"
    import_micro: list[PriceMicro]
    export_micro: list[PriceMicro]
    fee_micro: list[PriceMicro]
    shared_micro: list[PriceMicro] = Field(default_factory=list)
    """Empty if the rule sets the pool's price in every slot."""
    shares: tuple[tuple[Uint16, Uint16, Uint16, Uint16], ...] = ()
    """Of the static key: member, first slot, stop slot and basis points."""

    @property
    def tariff(self) -> Tariff:
        prices = (self.import_micro, self.export_micro, self.fee_micro, self.shared_micro)
        return Tariff(*(np.array(price, np.int64) for price in prices))


class TariffCorrected(TariffPublished):
    """It replaces a tariff after the gate. The period's windows do not start again."""

    kind = "tariff_corrected"


class Committed(PeriodRecord):
    kind = "commitment"
    member: Uint16
    buys: bool
    seal: Hash
    signature: Signature


class Revealed(PeriodRecord):
    kind = "order"
    member: Uint16
    salt: Hash
    wh: list[SignedWh]
    """Positive buys, negative sells."""
    limit_micro: list[PriceMicro]

    @cached_property
    def row(self) -> bytes:
        return cells.pack_orders(Orders(*np.array([[self.wh], [self.limit_micro]], np.int64)))[0]


class ClearingBegun(PeriodRecord):
    kind = "clearing"
    bidders: tuple[Uint16, ...]


class TradesPosted(PeriodRecord):
    kind = "trades"
    part: Uint16
    trades: list[tuple[Uint16, Uint16, Uint16, Uint24, PriceMicro]]
    """Slot, seller, buyer, Wh and price."""

    @cached_property
    def table(self) -> Trades:
        return Trades.of(self.trades)


class ReadingPosted(PeriodRecord):
    kind = "reading"
    member: Uint16
    revision: Uint16
    by_provider: bool
    import_wh: list[Wh]
    export_wh: list[Wh]
    missing: list[Uint16]
    """The slots with no reading. Both lists hold 0 there."""
    signature: Signature
    shared_in_wh: list[Wh] = Field(default_factory=list)
    """The grid operator's allocation. Both lists are empty under any other key."""
    shared_out_wh: list[Wh] = Field(default_factory=list)

    @model_validator(mode="after")
    def _missing_is_empty(self) -> Self:
        slots = min(len(self.import_wh), len(self.export_wh))
        if any(at >= slots or self.import_wh[at] or self.export_wh[at] for at in self.missing):
            raise ValueError("a missing slot has energy")
        return self

    @property
    def rank(self) -> int:
        """Any revision by the data provider outranks every revision by the meter."""
        return self.by_provider * PROVIDER_RANK + self.revision

    @cached_property
    def row(self) -> bytes:
        readings = Readings.of_member(
            self.import_wh, self.export_wh, self.missing, self.shared_in_wh, self.shared_out_wh
        )
        return cells.pack_readings(readings, allocated=bool(self.shared_in_wh))[0]


class Trimmed(PeriodRecord):
    """After a backdated removal: the member's readings from slot `stop` on no longer count."""

    kind = "trimmed"
    member: Uint16
    stop: Uint16


class SettlementBegun(PeriodRecord):
    kind = "settling"
    version: Uint32
    cleared: bool
    """Whether the period's trades count."""
    ranks: list[Uint24]
    """Which of each member's readings is used; 0 for none."""


class Tally(Struct):
    """What a period adds to each member's debt, and what the two accounts take."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    charge_nano: list[int] = Field(validation_alias="bill_nano", serialization_alias="bill_nano")
    """The part of each member's bill that moves its balance. Files call it `bill_nano`."""
    grid_nano: int
    community_nano: int
    gaps: tuple[Uint16, ...]
    """The members that owe a reading."""
    reserves: tuple[tuple[int, int], ...] = ()
    """With a token: each member's peak and hold in nano, which Reserves.sol explains."""

    @classmethod
    def empty(cls) -> Self:
        return cls(charge_nano=[], grid_nano=0, community_nano=0, gaps=())

    @classmethod
    def from_abi(cls, values: Any) -> Self:
        words = values[4] if len(values) > 4 else ()
        reserves = tuple(divmod(word, _HOLD_LIMIT) for word in words)
        return super().from_abi((*values[:3], members_in(values[3]), reserves))

    def to_abi(self, version: int = VERSION) -> tuple[Any, ...]:
        head = (*super().to_abi()[:3], bitmap_of(self.gaps, len(self.charge_nano)))
        words = [peak * _HOLD_LIMIT + hold for peak, hold in self.reserves]
        return head if version == 1 else (*head, words)


class PartSettled(Record):
    """A running total, with which anyone can carry a settlement on. Files leave it out."""

    kind = "part"
    period: Uint32
    part: Uint16
    tally: Tally


class Settled(PeriodRecord):
    kind = "bills"
    version: Uint32
    tally: Tally


class Finalised(PeriodRecord):
    kind = "finalised"


class Paid(Record):
    kind = "payment"
    account: Uint16
    time: int
    amount_nano: int
    """Positive is paid in."""
    reference: Hash
    """The hash of a bank transfer's reference; zeros for a token transfer."""
    booked_at: int = 0
    """When the bank booked it. Zero if that was not stated."""

    @staticmethod
    def carrying(counterpart: str, number: int) -> bytes:
        """The reference of a balance that moves between a deployment and its successor."""
        return _CARRIED + bytes.fromhex(counterpart[2:]) + number.to_bytes(4)

    @property
    def counterpart(self) -> str | None:
        """The other deployment, if this is no payment but a balance carried to or from it."""
        carried = self.reference.startswith(_CARRIED)
        return "0x" + self.reference[len(_CARRIED) : -4].hex() if carried else None


class Invoiced(Record):
    """What an invoice asks for beyond the bills. The community's account takes it."""

    kind = "invoice"
    time: int
    account: Uint16
    vat_nano: int
    fee_nano: int
    hash: Hash

    @property
    def amount_nano(self) -> int:
        """What it adds to the member's balance, like a payment's."""
        return -self.vat_nano - self.fee_nano


Entry = Paid | Invoiced
"""What moves a balance, apart from a settlement."""


class Balances(Struct):
    """A positive balance is a credit. They sum to zero."""

    member_nano: list[int]
    grid_nano: int
    community_nano: int
    cash_nano: int


class Closing(Record):
    """What the contracts held at the last block read. It is no event."""

    kind = "closing"
    block: int
    time: int
    balances: Balances
    versions: dict[int, int]
    """For each settled period, how often it was settled."""
