"""The proof that each committed reading is a whole number from 0 to its public limit.

It is a lookup by logarithmic derivatives (logUp: Haböck, 2022). A table lists each pair of a limit
and a value within it. The prover commits to how often each entry occurs. Challenges then turn each
pair into one number, `pole - value - tag × limit`, and the prover commits to the inverse of that
for each reading. These inverses add up to the table's, times their counts, only if every reading
is in the table. One folded claim shows both that they are inverses, and that the sums agree.
"""

from collections.abc import Sequence
from itertools import accumulate, islice

import numpy as np

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.proofs import curve
from commonwatt.ledger.proofs.curve import ORDER, MalformedError, Point
from commonwatt.ledger.proofs.folding import Weights, cross_term_count, fold
from commonwatt.ledger.proofs.pedersen import Scalars, generators, random_scalars, scalars
from commonwatt.ledger.proofs.transcript import Transcript
from commonwatt.model.progress import Progress, silent
from commonwatt.model.units import Ints

_MOST_LISTED = 2**14
"""A row with a larger limit is looked up as two, with `value = low + _STEP × high`."""
_STEP = 2**11


class _Table:
    """The rows that are looked up, and the entries that they are looked up in. All is public."""

    def __init__(self, limits: Ints) -> None:
        self.split = np.flatnonzero(limits.max(axis=1, initial=0) > _MOST_LISTED)
        # The two limits of a split place add up to exactly its own, and leave no gap.
        self._high_limits = np.maximum(limits[self.split] // _STEP - 1, 0)
        self.limits = self.with_highs(limits, self._high_limits)
        self._listed = np.unique(np.append(self.limits, 0))
        self._starts = np.cumsum(self._listed + 1) - self._listed - 1
        self.row_length = limits.shape[1]
        self.rows = -(-int((self._listed + 1).sum()) // self.row_length)

    def highs(self, values: Ints) -> Ints:
        return np.asarray(np.minimum(values[self.split] // _STEP, self._high_limits))

    def with_highs(self, rows: Scalars, highs: Scalars) -> Scalars:
        """The rows, with the high parts taken out of those that are split, and then those parts."""
        joined = np.concatenate([rows, highs])
        joined[self.split] -= _STEP * highs
        return joined

    def places(self, values: Ints) -> Ints:
        """Where each value of the rows that are looked up stands in the table."""
        if ((values < 0) | (values > self.limits)).any():
            raise ValueError("a reading is out of range")
        return np.asarray(self._starts[np.searchsorted(self._listed, self.limits)] + values)

    def entries(self, pole: int, tag: int) -> Scalars:
        listed = self._listed.tolist()
        return scalars((pole - tag * top - v) % ORDER for top in listed for v in range(top + 1))

    def in_rows(self, by_entry: Scalars) -> Scalars:
        padded = np.zeros(self.rows * self.row_length, object)
        padded[: len(by_entry)] = by_entry
        return padded.reshape(self.rows, self.row_length)


def prove(
    context: bytes,
    limits: Ints,
    commitments: Sequence[Point],
    values: Ints,
    blindings: Scalars,
    progress: Progress = silent,
) -> bytes:
    """`limits` and `values` are [row, place]. The proof's length depends on the limits alone."""
    table, basis = _Table(limits), generators(limits.shape[1])
    transcript = _transcript(context, limits, commitments)

    highs, of_highs = table.highs(values), random_scalars(len(table.split))
    values, blindings = table.with_highs(values, highs), table.with_highs(blindings, of_highs)
    places = table.places(values)
    counts, of_counts = table.in_rows(np.bincount(places.ravel())), random_scalars(table.rows)
    first = list(map(basis.commit, [*highs.tolist(), *counts], [*of_highs, *of_counts]))
    entries = table.entries(transcript.challenge(first), transcript.challenge())

    inverted, of_inverses, second = _inverses(entries), random_scalars(len(values)), []
    inverses = inverted[places]
    for row, blinding in zip(inverses, of_inverses, strict=True):
        second.append(basis.commit(row, blinding))
        progress("Proving", len(second), len(inverses))
    by_row, by_place = _weights(transcript, second, table)

    checks = [
        (weight * by_place * entries[own] + 1) % ORDER
        for weight, own in zip(by_row, places, strict=True)
    ]
    right = np.vstack([*checks, -table.in_rows(inverted)])
    folded = fold(basis, transcript, np.vstack([inverses, counts]), right)
    of_values = folded.weights.right[: len(values)] * by_row % ORDER

    left_mask, value_mask = random_scalars(basis.row_length), random_scalars(basis.row_length)
    right_mask, of_masks = -by_place * value_mask, random_scalars(4)
    masks = [
        basis.commit(left_mask, of_masks[0]),
        basis.commit(value_mask, of_masks[1]),
        basis.commit_number(left_mask @ right_mask, of_masks[2]),
        basis.commit_number(left_mask @ folded.right + folded.left @ right_mask, of_masks[3]),
    ]
    e = transcript.challenge(masks)
    response = [
        *(left_mask + e * folded.left),
        *(value_mask + e * (of_values @ values.astype(object))),
        of_masks[0] + e * (folded.weights.left @ np.append(of_inverses, of_counts)),
        of_masks[1] + e * int(of_values @ blindings),
        of_masks[2] + e * of_masks[3] + e * e * folded.blinding,
    ]
    points = map(curve.compress, [*first, *second, *folded.cross_terms, *masks])
    return b"".join(word.to_bytes(32) for word in [*points, *(one % ORDER for one in response)])


def verify(context: bytes, limits: Ints, commitments: Sequence[Point], proof: bytes) -> bool:
    """May raise `MalformedError`."""
    table, basis = _Table(limits), generators(limits.shape[1])
    transcript, rows = _transcript(context, limits, commitments), len(table.limits)
    sizes = (len(table.split), table.rows, rows, cross_term_count(rows + table.rows), 4)
    if len(proof) != 32 * (sum(sizes) + 2 * basis.row_length + 3):
        raise MalformedError("it has the wrong length")
    words = iter(curve.words(proof))
    highs, counts, inverses, cross_terms, masks = (
        list(map(curve.decompress, islice(words, size))) for size in sizes
    )
    curve.require_scalars(response := list(words))
    left, values = scalars(response[:-3]).reshape(2, -1)
    of_left, of_values, of_product = response[-3:]

    pole, tag = transcript.challenge([*highs, *counts]), transcript.challenge()
    by_row, by_place = _weights(transcript, inverses, table)
    weights = Weights.replayed(transcript, cross_terms, rows + table.rows)
    e = transcript.challenge(masks)

    of_rows, of_table = weights.right[:rows], weights.right[rows:]
    weighted = of_rows * by_row % ORDER
    public = by_place * (pole * weighted.sum() - tag * (weighted @ table.limits.astype(object)))
    public += of_rows.sum() - of_table @ table.in_rows(_inverses(table.entries(pole, tag)))
    product = left @ (e * public - by_place * values)
    # A split row's low part has no commitment of its own: it is the row's, less the high part's.
    weighted[len(commitments) :] -= _STEP * weighted[table.split]
    return (
        basis.opens(
            [(1, masks[0]), *zip(e * weights.left, [*inverses, *counts], strict=True)],
            left,
            of_left,
        )
        and basis.opens(
            [(1, masks[1]), *zip(e * weighted, [*commitments, *highs], strict=True)],
            values,
            of_values,
        )
        and basis.opens_number(
            [
                (1, masks[2]),
                (e, masks[3]),
                *zip(e * e * weights.cross_terms, cross_terms, strict=True),
            ],
            product - e * e * weights.claim * by_row.sum() * by_place.sum(),
            of_product,
        )
    )


def _transcript(context: bytes, limits: Ints, commitments: Sequence[Point]) -> Transcript:
    parts = (b"range", context, curve.pack(commitments), limits.astype(">i4").tobytes())
    return Transcript(keccak(b"".join(map(keccak, parts))))


def _weights(
    transcript: Transcript, inverses: Sequence[Point], table: _Table
) -> tuple[Scalars, Scalars]:
    """For each row and for each place: powers of two challenges, from the first on."""
    by_row = _products([transcript.challenge(inverses)] * len(inverses))
    return scalars(by_row), scalars(_products([transcript.challenge()] * table.row_length))


def _inverses(numbers: Scalars) -> Scalars:
    """With one inversion: each is the product of all the others, over the product of all."""
    before, after = _products([1, *numbers]), _products([1, *numbers[::-1]])
    whole = pow(before[-1], -1, ORDER)
    return np.asarray(scalars(before[:-1]) * scalars(after[-2::-1]) * whole % ORDER)


def _products(factors: Sequence[int]) -> list[int]:
    return list(accumulate(factors, lambda product, factor: product * factor % ORDER))
