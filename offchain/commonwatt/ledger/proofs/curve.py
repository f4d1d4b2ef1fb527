"""The group of the curve BN254, y² = x³ + 3, which the EVM can add and multiply in.

Its order is prime, so every point on the curve is in the group. Nothing here takes constant time.
"""

from collections.abc import Iterable, Sequence
from itertools import count

from commonwatt.ledger.chain.hashing import keccak

PRIME = 0x30644E72E131A029B85045B68181585D97816A916871CA8D3C208C16D87CFD47
"""Of the coordinates."""
ORDER = 0x30644E72E131A029B85045B68181585D2833E84879B9709143E1F593F0000001
"""Of the group. Scalars are taken modulo this."""

Point = tuple[int, int]
ZERO: Point = (0, 0)
"""The point at infinity, as the EVM writes it."""

_ODD_FLAG = 2**255


class MalformedError(ValueError):
    """Bytes that are not the point, the scalar or the proof that they should be."""


def sums(groups: Iterable[Iterable[Point]]) -> list[Point]:
    """The sum of each group. The additions of a round share one inversion (Montgomery's trick)."""
    left = [[point for point in group if point != ZERO] for group in groups]
    while pairs := [(own, own.pop(), own.pop()) for own in left for _ in range(len(own) // 2)]:
        product, products = 1, []
        for _, (x1, y1), (x2, _) in pairs:
            products.append(product)
            product = product * (x2 - x1 or 2 * y1) % PRIME
        inverse = pow(product, -1, PRIME)
        for own, (x1, y1), (x2, y2) in reversed(pairs):
            # The line through the two points, or the tangent where they are one.
            rise, run = (y2 - y1, x2 - x1) if x1 != x2 else (3 * x1 * x1, 2 * y1)
            slope = rise * inverse * products.pop() % PRIME
            inverse = inverse * run % PRIME
            if x1 != x2 or y1 == y2:
                x = (slope * slope - x1 - x2) % PRIME
                own.append((x, (slope * (x1 - x) - y1) % PRIME))
    return [own[0] if own else ZERO for own in left]


def combine(terms: Iterable[tuple[int, Point]]) -> Point:
    """The sum of scalar × point over all terms, by Pippenger's bucket method."""
    reduced = [(scalar % ORDER, point) for scalar, point in terms]
    bits = max((scalar for scalar, _ in reduced), default=0).bit_length()
    width = min(range(1, 17), key=lambda tried: -(-bits // tried) * (len(reduced) + 2 * 2**tried))
    result, mask = ZERO, 2**width - 1
    for shift in reversed(range(0, bits, width)):
        by_digit: list[list[Point]] = [[] for _ in range(2**width)]
        for scalar, point in reduced:
            by_digit[scalar >> shift & mask].append(point)
        buckets = sums([[], *by_digit[1:]])
        # The upper half of the buckets has the digit's top bit. Then that bit is dropped.
        while half := len(buckets) // 2:
            lower, upper = buckets[:half], buckets[half:]
            result, *buckets = sums([[result, result, *upper], *zip(lower, upper, strict=True)])
    return result


def hashed_point(number: int) -> Point:
    """A point whose logarithm nobody knows: the first with an even y, from a hash on."""
    start = int.from_bytes(keccak(b"Commonwatt generator" + number.to_bytes(32)))
    return next(filter(None, (_lift(x % PRIME, is_odd=False) for x in count(start))))


def pack(points: Iterable[Point]) -> bytes:
    """Two words for each, as the EVM takes them."""
    return b"".join(x.to_bytes(32) + y.to_bytes(32) for x, y in points)


def unpack(packed: bytes) -> list[Point]:
    if len(packed) % 64:
        raise MalformedError("a point is cut short")
    coordinates = words(packed)
    points = list(zip(coordinates[::2], coordinates[1::2], strict=True))
    for x, y in points:
        if (x, y) != ZERO and (max(x, y) >= PRIME or (y * y - x**3 - 3) % PRIME):
            raise MalformedError("a point is not on the curve")
    return points


def compress(point: Point) -> int:
    """One word: x, and whether y is odd. No point of the curve has x = 0."""
    return point[0] + point[1] % 2 * _ODD_FLAG


def decompress(word: int) -> Point:
    is_odd, x = divmod(word, _ODD_FLAG)
    point = _lift(x, bool(is_odd)) if word else ZERO
    if point is None or x >= PRIME:
        raise MalformedError("a point is not on the curve")
    return point


def words(packed: bytes) -> list[int]:
    return [int.from_bytes(packed[at : at + 32]) for at in range(0, len(packed), 32)]


def require_scalars(numbers: Sequence[int]) -> None:
    """Each has one encoding, so nobody can turn a proof into another."""
    if not all(0 <= number < ORDER for number in numbers):
        raise MalformedError("a scalar is not below the group's order")


def _lift(x: int, is_odd: bool) -> Point | None:
    square = (x**3 + 3) % PRIME
    y = pow(square, (PRIME + 1) // 4, PRIME)
    return (x, y if y % 2 == is_odd else PRIME - y) if y * y % PRIME == square else None
