"""A member's receipt from private books: its own readings, and what opens their commitments."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import ValidationError, model_validator

from commonwatt.inputs.files import decode, read_bytes
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.fields import Address, Hash, Struct, Uint16, Uint32, Wh, first_problem
from commonwatt.ledger.state.months import Claim
from commonwatt.ledger.state.openings import Opening
from commonwatt.ledger.state.terms import Terms
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings

_LIMIT_BYTES = 2**24


class ReceiptMonth(Struct):
    month: str
    """As YYYY-MM. The lists start with its first slot, or with the deployment's."""
    revision: Uint32
    import_wh: list[Wh]
    export_wh: list[Wh]
    shared_in_wh: list[Wh]
    """The grid operator's allocation. Both lists are empty under the dynamic key."""
    shared_out_wh: list[Wh]
    missing: list[Uint16]
    """The slots with no reading, which includes those outside the membership."""
    salt: Hash
    blindings: tuple[Hash, ...]

    @model_validator(mode="after")
    def _lists_fit(self) -> Self:
        slots, allocated = len(self.import_wh), len(self.shared_in_wh)
        lengths = (len(self.export_wh), len(self.shared_out_wh))
        if lengths != (slots, allocated) or allocated not in (0, slots) or not slots:
            raise ValueError("its lists of readings differ in length")
        if max(self.missing, default=0) >= slots:
            raise ValueError("a missing slot is not in the month")
        return self

    @classmethod
    def of(cls, terms: Terms, month: str, claim: Claim, opening: Opening) -> Self:
        readings = opening.readings(terms)
        taken_wh, given_wh = (wh[0].tolist() * terms.allocated for wh in readings.allocation_wh)
        return cls(
            month=month,
            revision=claim.revision,
            import_wh=readings.import_wh[0].tolist(),
            export_wh=readings.export_wh[0].tolist(),
            shared_in_wh=taken_wh,
            shared_out_wh=given_wh,
            missing=np.flatnonzero(~readings.present[0]).tolist(),
            salt=opening.salt,
            blindings=opening.blindings,
        )

    @property
    def readings(self) -> Readings:
        return Readings.of_member(
            self.import_wh, self.export_wh, self.missing, self.shared_in_wh, self.shared_out_wh
        )

    @property
    def opening(self) -> Opening | None:
        """None if a slot is missing and has energy too, which no commitment can hold."""
        readings = self.readings
        if readings.import_wh[~readings.present].any():
            return None
        (row,) = cells.pack_readings(readings, allocated=bool(self.shared_in_wh))
        return Opening(row=row, salt=self.salt, blindings=self.blindings)


class Receipt(Struct):
    format: Literal[1] = 1
    chain_id: int
    address: Address
    member: Uint16
    """Its number on the chain."""
    id: str
    meters: tuple[str, ...]
    """The ids that its meters have in the downloads."""
    months: tuple[ReceiptMonth, ...]

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(decode(path, read_bytes(path, _LIMIT_BYTES)))
        except ValidationError as error:
            raise InputError(
                f"{path}: {first_problem(error)}: name a receipt as `commonwatt bill` wrote it"
            ) from None

    def is_from(self, deployment: Deployment) -> bool:
        return (self.chain_id, self.address) == (deployment.node.chain_id, deployment.address)
