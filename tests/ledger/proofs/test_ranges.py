from contextlib import suppress

import numpy as np
import pytest

from commonwatt.ledger.proofs import curve, ranges
from commonwatt.ledger.proofs.curve import ORDER, MalformedError
from commonwatt.ledger.proofs.pedersen import generators, random_scalars
from commonwatt.model.units import MAX_WH

NARROW = np.array([[5, 5, 0, 9], [9, 9, 9, 0], [0, 0, 0, 0]])


def proved(limits, values):
    blindings = random_scalars(len(values))
    commitments = list(map(generators(limits.shape[1]).commit, values.tolist(), blindings))
    return commitments, ranges.prove(b"here", limits, commitments, values, blindings)


def is_accepted(context, limits, commitments, proof):
    with suppress(MalformedError):
        return ranges.verify(context, limits, commitments, proof)
    return False


def padded(*rows):
    """Long rows, so that a large table takes few."""
    return np.pad(np.array(rows), ((0, 0), (0, 256 - len(rows[0]))))


@pytest.fixture
def cheating(monkeypatch):
    """A prover that looks up a 0 in place of each value that is out of range."""

    def places(table, values):
        return true_places(table, values * (values >= 0) * (values <= table.limits))

    true_places = ranges._Table.places
    monkeypatch.setattr(ranges._Table, "places", places)


@pytest.mark.parametrize("rows", [0, 1, 2, 3])
def test_values_at_both_ends_of_their_ranges_are_proved(rows):
    limits = NARROW[:rows]
    proofs = [proved(limits, values) for values in (limits, 0 * limits)]
    assert all(ranges.verify(b"here", limits, *one) for one in proofs)
    assert len(proofs[0][1]) == len(proofs[1][1])


def test_a_large_limit_is_held_exactly():
    limits = padded([MAX_WH, 50_000, 50_000, 16_385, 4_095, 0], [3, 3, 3, 3, 3, 3])
    values = padded([MAX_WH, 50_000, 2_048, 16_385, 4_095, 0], [0, 1, 2, 3, 3, 3])
    assert ranges.verify(b"here", limits, *proved(limits, values))


@pytest.mark.parametrize("limit", [16_385, 18_431, 18_432, 50_000, MAX_WH])
def test_the_two_parts_of_a_split_value_reach_every_value_and_no_more(limit):
    table = ranges._Table(np.array([[limit]]))
    (low,), (high,) = table.limits
    assert low + ranges._STEP * high == limit
    assert ranges._STEP - 1 <= low < 2 * ranges._STEP


def test_an_honest_prover_refuses_a_value_out_of_range():
    with pytest.raises(ValueError, match="out of range"):
        proved(NARROW, NARROW + 1)


@pytest.mark.parametrize(
    ("place", "value"), [((0, 0), -1), ((0, 0), 6), ((0, 2), 1), ((1, 0), 10), ((2, 3), 5)]
)
def test_a_value_out_of_range_is_not_proved(cheating, place, value):
    """Some of these are within the limit of another place."""
    values = NARROW // 2
    assert ranges.verify(b"here", NARROW, *proved(NARROW, values))
    values[place] = value
    assert not ranges.verify(b"here", NARROW, *proved(NARROW, values))


@pytest.mark.parametrize("value", [-1, 50_001])
def test_nor_is_one_beyond_a_large_limit(cheating, value):
    limits = padded([50_000])
    assert not ranges.verify(b"here", limits, *proved(limits, padded([value])))


def test_true_inverses_do_not_help_a_value_that_the_table_lacks(monkeypatch):
    """Only the inverses' sum is wrong: the prover's table has a −1 that it does not count."""
    limits, values = np.array([[5, 5, 5, 5]]), np.array([[1, -1, 5, 0]])

    class Longer(ranges._Table):
        def places(self, values):
            return np.where(values < 0, 7, values + 1)

        def entries(self, pole, tag):
            return np.append(super().entries(pole, tag), (pole - 5 * tag + 1) % ORDER)

        def in_rows(self, by_entry):
            return super().in_rows(by_entry[:7])

    with monkeypatch.context() as patch:
        patch.setattr(ranges, "_Table", Longer)
        of_honest, of_false = proved(limits, abs(values)), proved(limits, values)
    assert ranges.verify(b"here", limits, *of_honest)
    assert not ranges.verify(b"here", limits, *of_false)


def test_a_proof_holds_for_nothing_else_and_no_word_of_it_can_change():
    commitments, proof = proved(NARROW, NARROW // 2)
    assert is_accepted(b"here", NARROW, commitments, proof)
    assert not is_accepted(b"there", NARROW, commitments, proof)
    assert not is_accepted(b"here", NARROW[[1, 0, 2]], commitments, proof)
    assert not is_accepted(b"here", NARROW, commitments[::-1], proof)
    for other in (proof[:-32], proof + bytes(32), b""):
        assert not is_accepted(b"here", NARROW, commitments, other)
    words = curve.words(proof)
    for place, word in enumerate(words):
        for changed in (word ^ 2**255, word + 1, (word + ORDER) % 2**256):
            other = proof[: 32 * place] + changed.to_bytes(32) + proof[32 * place + 32 :]
            assert not is_accepted(b"here", NARROW, commitments, other)
