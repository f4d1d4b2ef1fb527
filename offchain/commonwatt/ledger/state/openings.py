"""What opens a member's commitments. None of it ever goes on a chain."""

import secrets
from typing import Self

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.proofs import curve
from commonwatt.ledger.proofs.pedersen import generators, random_scalar
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.fields import Address, Blob, Hash, Struct, Uint32
from commonwatt.ledger.state.months import Entry, Limits, in_rows
from commonwatt.ledger.state.terms import Terms
from commonwatt.model.readings import Readings
from commonwatt.model.unit_prices import billed_wh


class Opening(Struct):
    """One member's, in one revision of a month."""

    row: Blob
    """Its readings, packed as the open books do."""
    salt: Hash
    blindings: tuple[Hash, ...]
    """One for each commitment."""

    @classmethod
    def fresh(cls, row: bytes, commitments: int) -> Self:
        blindings = tuple(random_scalar().to_bytes(32) for _ in range(commitments))
        return cls(row=row, salt=secrets.token_bytes(32), blindings=blindings)

    @property
    def readings_hash(self) -> bytes:
        return keccak(self.salt + self.row)

    def readings(self, terms: Terms) -> Readings:
        return cells.unpack_readings([self.row], terms.allocated)

    def commitments(self, terms: Terms, row_length: int) -> bytes:
        (rows,) = in_rows(billed_wh(terms.rule, self.readings(terms)), row_length).tolist()
        blindings = map(int.from_bytes, self.blindings)
        return curve.pack(map(generators(row_length).commit, rows, blindings))


class Committed(Struct):
    """What the data provider makes of a month's readings, for the operator to prove."""

    first_slot: Uint32
    stop_slot: Uint32
    revision: Uint32
    provider: Address
    limits: tuple[Limits, ...]
    openings: tuple[Opening, ...]
    entries: tuple[Entry, ...]
    """Signed, and with no bills yet."""

    @property
    def slots(self) -> range:
        return range(self.first_slot, self.stop_slot)

    @property
    def rows(self) -> list[bytes]:
        return [opening.row for opening in self.openings]

    def readings(self, terms: Terms) -> Readings:
        return cells.unpack_readings(self.rows, terms.allocated)
