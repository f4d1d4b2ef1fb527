"""The proof that bills follow from committed readings, and that these add up to the totals.

PrivateSettlement.sol is the twin of `verify`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.ledger.proofs.curve import ORDER, MalformedError, Point, require_scalars
from commonwatt.ledger.proofs.folding import Weights, fold
from commonwatt.ledger.proofs.pedersen import (
    Scalars,
    generators,
    random_scalars,
    scalars,
)
from commonwatt.ledger.proofs.transcript import Transcript
from commonwatt.model.units import Ints


@dataclass(frozen=True)
class Proof:
    cross_terms: Sequence[Point]
    masks: Sequence[Point]
    """Commitments to a random row, and to its cost."""
    row: Sequence[int]
    """All readings folded into one row, under that mask."""
    row_blinding: int
    bill_blinding: int
    totals_blinding: int
    """Zero where no totals are proved."""


def prove(
    statement: bytes, prices: Scalars, readings: Ints, blindings: Scalars, with_totals: bool
) -> Proof:
    """`prices` is [row, place], `readings` [member, row, place] and `blindings` [member, row].

    `statement` is a hash that fixes the commitments, the bills, the prices and the totals.
    """
    basis, transcript = generators(prices.shape[1]), Transcript(statement)
    by_member = _member_weights(statement, len(readings))
    merged = np.stack([by_member @ rows.astype(object) for rows in readings.swapaxes(0, 1)])
    folded = fold(basis, transcript, merged, prices)
    by_row = blindings @ folded.weights.left

    mask, (of_row, of_bill) = random_scalars(basis.row_length), random_scalars(2)
    masks = [basis.commit(mask, of_row), basis.commit_number(int(mask @ folded.right), of_bill)]
    e = transcript.challenge(masks)
    return Proof(
        cross_terms=folded.cross_terms,
        masks=masks,
        row=((mask + e * folded.left) % ORDER).tolist(),
        row_blinding=(of_row + e * (by_member @ by_row)) % ORDER,
        bill_blinding=(of_bill + e * folded.blinding) % ORDER,
        totals_blinding=by_row.sum() % ORDER if with_totals else 0,
    )


def verify(
    statement: bytes,
    prices: Scalars,
    commitments: Sequence[Sequence[Point]],
    bills: Sequence[int],
    totals: Ints | None,
    proof: Proof,
) -> bool:
    """A member has a commitment for each row, or none. May raise `MalformedError`."""
    basis, transcript = generators(prices.shape[1]), Transcript(statement)
    numbers = [*proof.row, proof.row_blinding, proof.bill_blinding, proof.totals_blinding]
    require_scalars(numbers)
    if (len(proof.masks), len(proof.row)) != (2, basis.row_length):
        raise MalformedError("its response has the wrong length")
    by_member = _member_weights(statement, len(commitments))
    weights = Weights.replayed(transcript, proof.cross_terms, len(prices))
    e = transcript.challenge(proof.masks)
    # Drawn last, so that one equation can stand for both the masked row and the totals.
    of_totals = 0 if totals is None else transcript.challenge(numbers=numbers)

    row = scalars(proof.row)
    cost = row @ (weights.right @ prices) - e * weights.claim * (by_member @ scalars(bills))
    cross_terms = zip(e * weights.cross_terms, proof.cross_terms, strict=True)
    rows = (
        ((e * weight + of_totals) * of_row, point)
        for weight, own in zip(by_member, commitments, strict=True)
        for of_row, point in zip(weights.left, own, strict=False)
    )
    return (
        (totals is not None or proof.totals_blinding == 0)
        and basis.opens_number([(1, proof.masks[1]), *cross_terms], cost, proof.bill_blinding)
        and basis.opens(
            [(1, proof.masks[0]), *rows],
            row if totals is None else row + of_totals * (weights.left @ totals.astype(object)),
            proof.row_blinding + of_totals * proof.totals_blinding,
        )
    )


def _member_weights(statement: bytes, members: int) -> Scalars:
    """Nobody knows them when the bills are fixed, so errors in two bills cannot cancel."""
    return scalars(Transcript(statement).challenge(numbers=[member]) for member in range(members))
