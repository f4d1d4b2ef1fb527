"""Pedersen commitments, to a row of numbers or to one number.

A commitment says nothing of what it holds. It can be opened in two ways only by finding a discrete
logarithm. A weighted sum of commitments holds the same weighted sum of their contents.
"""

import secrets
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.ledger.proofs.curve import ORDER, ZERO, Point, combine, hashed_point, sums

Scalars = NDArray[Any]
"""An array of Python's integers."""

_DIGIT_BITS = 10


def random_scalar() -> int:
    """All blinding comes from here."""
    return secrets.randbelow(ORDER)


def random_scalars(count: int) -> Scalars:
    return scalars(random_scalar() for _ in range(count))


def scalars(numbers: Iterable[int]) -> Scalars:
    return np.array(list(numbers), object)


class Generators:
    """Number 0 carries the blinding, number 1 a single number, and the others a row."""

    def __init__(self, row_length: int) -> None:
        self.row_length = row_length
        self.points = [hashed_point(number) for number in range(row_length + 2)]

    def commit(self, row: Sequence[int] | Scalars, blinding: int) -> Point:
        # Rows repeat one value in half of their places. It is multiplied once, for all places.
        ((usual, _),) = Counter(row).most_common(1)
        return self._commit([blinding, 0, *(value - usual for value in row), usual])

    def commit_number(self, number: int, blinding: int) -> Point:
        return self._commit([blinding, number])

    def opens(self, terms: Iterable[tuple[int, Point]], row: Scalars, blinding: int) -> bool:
        """Whether a weighted sum of commitments is the commitment to a row."""
        return self._opens(terms, [blinding, 0, *row])

    def opens_number(self, terms: Iterable[tuple[int, Point]], number: int, blinding: int) -> bool:
        return self._opens(terms, [blinding, number])

    def _opens(self, terms: Iterable[tuple[int, Point]], factors: Sequence[int]) -> bool:
        opened = ((-factor, point) for factor, point in zip(factors, self.points, strict=False))
        return combine([*terms, *opened]) == ZERO

    def _commit(self, factors: Sequence[int]) -> Point:
        terms, mask = [], 2**_DIGIT_BITS - 1
        for factor, multiples in zip(factors, self._multiples, strict=False):
            rest = factor % ORDER
            for multiple in multiples[: -(-rest.bit_length() // _DIGIT_BITS)]:
                terms.append((rest & mask, multiple))
                rest >>= _DIGIT_BITS
        return combine(terms)

    @cached_property
    def _multiples(self) -> list[tuple[Point, ...]]:
        """Of each generator and of the sum of a row's: the one that each digit multiplies."""
        points, by_digit = [*self.points, *sums([self.points[2:]])], []
        for bit in range(ORDER.bit_length()):
            if bit % _DIGIT_BITS == 0:
                by_digit.append(points)
            points = sums(zip(points, points, strict=True))
        return list(zip(*by_digit, strict=True))


@cache
def generators(row_length: int) -> Generators:
    return Generators(row_length)
