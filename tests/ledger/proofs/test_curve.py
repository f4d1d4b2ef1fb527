"""The curve's arithmetic, against py_ecc."""

import random

import pytest
from py_ecc import optimized_bn128 as reference

from commonwatt.ledger.proofs import curve
from commonwatt.ledger.proofs.curve import ORDER, PRIME, ZERO, MalformedError
from commonwatt.ledger.proofs.pedersen import generators

POINTS = [curve.hashed_point(number) for number in range(8)]


def negated(point):
    return point[0], PRIME - point[1]


def lifted(point):
    return reference.Z1 if point == ZERO else tuple(map(reference.FQ, (*point, 1)))


def combined(terms):
    total = reference.Z1
    for scalar, point in terms:
        total = reference.add(total, reference.multiply(lifted(point), scalar % ORDER))
    return ZERO if reference.is_inf(total) else tuple(map(int, reference.normalize(total)))


def test_the_curve_is_the_references_and_the_generators_are_on_it():
    assert (reference.field_modulus, reference.curve_order) == (PRIME, ORDER)
    points = generators(40).points
    assert len(set(points)) == 42
    assert all(reference.is_on_curve(lifted(point), reference.b) for point in points)


def test_sums_are_right_also_where_points_repeat_cancel_or_are_zero():
    rng, stock = random.Random(1), [*POINTS[:2], *map(negated, POINTS[:2]), ZERO]
    groups = [rng.choices(stock, k=rng.randrange(7)) for _ in range(200)]
    found = curve.sums(groups)
    assert found == [combined((1, point) for point in group) for group in groups]
    assert sum(one == ZERO and len(group) > 1 for one, group in zip(found, groups, strict=True)) > 9


@pytest.mark.parametrize(("count", "bits"), [(0, 1), (1, 256), (3, 1), (20, 256), (400, 12)])
def test_a_weighted_sum_is_right_at_every_width_of_window(count, bits):
    rng = random.Random(count)
    terms = [(rng.getrandbits(bits), rng.choice(POINTS)) for _ in range(count)]
    assert curve.combine(terms) == combined(terms)


@pytest.mark.parametrize("scalar", [0, 1, -1, 2, ORDER - 1, ORDER, ORDER + 1, 2**253])
def test_scalars_wrap_at_the_order(scalar):
    assert curve.combine([(scalar, POINTS[0])]) == combined([(scalar, POINTS[0])])


@pytest.mark.parametrize("row", [[0] * 5, [7, 7, 7, 0, 1], [-3, ORDER - 1, 2**200, 1023, 1024]])
def test_a_commitment_is_the_weighted_sum_of_its_generators(row):
    basis, blinding = generators(5), 3**150
    assert basis.commit(row, blinding) == combined(zip([blinding, 0, *row], POINTS, strict=False))
    assert basis.commit_number(row[0], 9) == combined([(9, POINTS[0]), (row[0], POINTS[1])])


def test_points_survive_both_encodings():
    points = [*POINTS, *map(negated, POINTS), ZERO]
    assert curve.unpack(curve.pack(points)) == points
    assert [curve.decompress(curve.compress(point)) for point in points] == points


def test_what_is_no_point_is_refused():
    x, y = POINTS[0]
    for point in [(x, y + 1), (x + 1, y), (x + PRIME, y), (x, y + PRIME), (0, 1), (1, 0)]:
        with pytest.raises(MalformedError, match="not on the curve"):
            curve.unpack(curve.pack([point]))
    with pytest.raises(MalformedError, match="cut short"):
        curve.unpack(curve.pack(POINTS)[:-1])
    # Neither 0³ + 3 nor 4³ + 3 is a square.
    for word in (4, 2**255, 2**255 + 4, x + PRIME):
        with pytest.raises(MalformedError, match="not on the curve"):
            curve.decompress(word)
