"""What a table's values show of a series, whatever its heading says.

Each test takes values in the order of time, with NaN for a blank. On too few it says no.
"""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Bools, Floats, Ints

ENOUGH = 4
"""Values that are not zero. With fewer, any relation could be chance."""
_MOST_TO_COMBINE = 12


def is_constant(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return len(known) > 1 and bool(known[0]) and not np.ptp(known)


def is_calendar(values: Floats) -> bool:
    """Whole numbers that only ever count up by one or start again, as rows, hours and days do."""
    known = values[~np.isnan(values)]
    moves = np.diff(known)
    if len(known) < 3 or (known % 1).any() or not moves.any():
        return False
    return bool((moves == 1).any() and np.isin(moves, (0, 1)).mean() > 0.85)


def is_id(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return bool(len(known)) and bool(
        (known >= 1e10).all() or (is_constant(known) and known[0] >= 1e5)
    )


def is_multiple(values: Floats, of: Floats) -> bool:
    """A copy, the same in another unit, or its cost at a fixed price."""
    values, of = _where_known(values, of)
    if np.count_nonzero(of) < ENOUGH or not np.ptp(of) or not values.any():
        return False
    factor = float(values @ of / (of @ of))
    return _is_near(values, factor * of, _rounding(values) + abs(factor) * _rounding(of))


def is_sum(whole: Floats, parts: Sequence[Floats]) -> bool:
    known = ~np.isnan(whole) & ~np.isnan(parts).all(axis=0)
    whole, filled = whole[known], np.nan_to_num(parts)[:, known]
    if np.count_nonzero(whole) < ENOUGH or not np.ptp(whole) or not filled.any(axis=1).all():
        return False
    return _is_near(whole, filled.sum(axis=0), sum(map(_rounding, (whole, *filled))))


def parts_of(whole: Floats, others: Sequence[Floats]) -> tuple[int, ...]:
    """The places of two or three others, or else of all, that add up to the whole."""
    places = range(len(others))
    tried = [tuple(places)] * (len(others) > 1)
    if len(others) <= _MOST_TO_COMBINE:
        tried = [*combinations(places, 2), *combinations(places, 3), *tried]
    return next((some for some in tried if is_sum(whole, [others[n] for n in some])), ())


def follows_from(values: Floats, others: Sequence[Floats]) -> bool:
    """Whether it is a sum or a difference of two or three others, as a net flow is."""
    if len(others) > _MOST_TO_COMBINE:
        return False
    return any(
        is_sum(values, [sign * one for sign, one in zip(signs, some, strict=True)])
        for count in (2, 3)
        for some in combinations(others, count)
        for signs in product((1, -1), repeat=count)
    )


def exceeds(values: Floats, bound: Floats) -> bool:
    values, bound = _where_known(values, bound)
    return bool((values > bound + 2 * (_rounding(values) + _rounding(bound))).any())


def are_steps(steps: Floats, levels: Floats) -> bool:
    """Whether each step is the rise of a register up to the same row, in any unit."""
    rises = np.diff(levels, prepend=np.nan)
    rises, steps = _where_known(rises, steps)
    moving = (rises > 0) & (steps > 0)
    if moving.sum() < ENOUGH or (rises < 0).mean() > 0.05:
        return False
    factor = float(np.median(steps[moving] / rises[moving]))
    if abs(np.log10(factor) - round(np.log10(factor))) < 0.1:
        factor = 10.0 ** round(np.log10(factor))
    slack = 2 * factor * _rounding(levels[~np.isnan(levels)]) + _rounding(steps)
    slack = min(slack, 0.25 * float(steps[moving].mean()))
    # A gap between two rows, or the seam between two meters, spoils a few.
    return bool((np.abs(steps - factor * rises) <= slack)[moving].mean() > 0.8)


def are_alike(series: Sequence[Floats]) -> bool:
    """Three or more of one size and one fine precision, as one system's meters give. A price, a
    temperature or a cost beside them would differ."""
    known = [values[np.nan_to_num(values) != 0] for values in series]
    if len(known) < 3 or any(len(values) < ENOUGH or (values < 0).any() for values in known):
        return False
    sizes, roundings = [np.median(values) for values in known], set(map(_rounding, known))
    return bool(len(roundings) == 1 and max(roundings) < 0.01 and max(sizes) <= 10 * min(sizes))


def take_turns(filled: Sequence[Bools]) -> bool:
    """Never two at once, and there and back again, as tariffs do. A change of tenant is one way."""
    counts = np.sum(filled, axis=0)
    turns = np.argmax(filled, axis=0)[counts > 0]
    return bool(counts.max(initial=0) == 1 and np.count_nonzero(np.diff(turns)) >= len(set(turns)))


def rests_at_night(values: Floats, wall: Ints) -> bool:
    """As solar power does: next to nothing around midnight, against hours of flow around noon."""
    night, noon = _night_and_noon(values, wall)
    if not night.any() or (values[noon] > 0).sum() < 2:
        return False
    # A home battery lets a trickle out all night.
    return bool(np.abs(values[night]).mean() <= 0.02 * values[noon].mean())


def flows_at_night(values: Floats, wall: Ints) -> bool:
    night, _ = _night_and_noon(values, wall)
    return bool(night.sum() >= ENOUGH and (values[night] > 0).mean() > 0.5)


def _night_and_noon(values: Floats, wall: Ints) -> tuple[Bools, Bools]:
    hour, known = wall % DAY_SECONDS // 3600, ~np.isnan(values)
    return known & ((hour < 3) | (hour >= 23)), known & (hour >= 9) & (hour < 16)


def _where_known(ones: Floats, others: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(ones + others)
    return ones[known], others[known]


def _is_near(values: Floats, expected: Floats, slack: float) -> bool:
    """Within the rounding, which must itself be small enough to tell the two apart."""
    slack = min(slack, 0.25 * float(np.abs(values[values != 0]).mean()))
    return bool((np.abs(values - expected) <= slack).all())


def _rounding(values: Floats) -> float:
    """A little over half of the last decimal place."""
    for places in range(7):
        if np.allclose(values, np.round(values, places), rtol=0, atol=1e-8):
            break
    return 0.51 * 10.0**-places
