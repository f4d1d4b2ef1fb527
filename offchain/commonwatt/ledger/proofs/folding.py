"""Turning a claim on many pairs of rows into a claim on one pair, after Groth (2009).

The claim is that the inner products of the pairs add up to some number. In each round the prover
commits to two cross terms, gets a challenge e, and merges neighbouring pairs (a, b) and (c, d):

    <a + e·c, e·b + d> = <a, d> + e·(<a, b> + <c, d>) + e²·<c, b>

The old claim is the middle coefficient. If it was false, the new one is true for two e at most.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.ledger.proofs.curve import ORDER, MalformedError, Point
from commonwatt.ledger.proofs.pedersen import Generators, Scalars, random_scalars, scalars
from commonwatt.ledger.proofs.transcript import Transcript


def cross_term_count(pairs: int) -> int:
    return 2 * (pairs - 1).bit_length()


@dataclass(frozen=True)
class Weights:
    """What each thing is multiplied by in the one claim that is left."""

    left: Scalars
    """[pair]"""
    right: Scalars
    cross_terms: Scalars
    claim: int

    @classmethod
    def of(cls, challenges: Sequence[int], pairs: int) -> Self:
        left = right = scalars([1])
        cross_terms, claim = scalars([]), 1
        for e in challenges:
            left, right = np.append(left, e * left) % ORDER, np.append(e * right, right) % ORDER
            cross_terms = np.append(e * cross_terms, scalars([1, e * e])) % ORDER
            claim = e * claim % ORDER
        return cls(left[:pairs], right[:pairs], cross_terms, claim)

    @classmethod
    def replayed(cls, transcript: Transcript, cross_terms: Sequence[Point], pairs: int) -> Self:
        """The verifier's part."""
        if len(cross_terms) != cross_term_count(pairs):
            raise MalformedError("it has the wrong number of cross terms")
        rounds = range(0, len(cross_terms), 2)
        return cls.of([transcript.challenge(cross_terms[at : at + 2]) for at in rounds], pairs)


@dataclass(frozen=True)
class Folded:
    left: Scalars
    right: Scalars
    blinding: int
    """Of the commitment to their inner product, which the verifier adds up by `weights`."""
    cross_terms: list[Point]
    weights: Weights


def fold(generators: Generators, transcript: Transcript, left: Scalars, right: Scalars) -> Folded:
    """The prover's part. Both arrays are [pair, place]."""
    pairs, cross_terms, challenges = len(left), [], []
    blindings = random_scalars(cross_term_count(pairs))
    for low, high in blindings.reshape(-1, 2):
        if len(left) % 2:
            left, right = (np.vstack([rows, 0 * rows[0]]) for rows in (left, right))
        a, b, c, d = left[::2], right[::2], left[1::2], right[1::2]
        cross_terms += [
            generators.commit_number(int(a.ravel() @ d.ravel()), low),
            generators.commit_number(int(c.ravel() @ b.ravel()), high),
        ]
        challenges.append(e := transcript.challenge(cross_terms[-2:]))
        left, right = (a + e * c) % ORDER, (e * b + d) % ORDER
    weights = Weights.of(challenges, pairs)
    return Folded(left[0], right[0], int(weights.cross_terms @ blindings), cross_terms, weights)
