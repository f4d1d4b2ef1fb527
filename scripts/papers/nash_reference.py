"""Nash equilibria by enumerating supports. It shares no code with the solver that it checks."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
from scipy.optimize import root

from commonwatt.model.units import Floats

Supports = Sequence[Sequence[int]]

_TOLERANCE = 1e-9
_STARTS = 6


def largest_gain(payoffs: Floats, profile: Floats) -> float:
    """The most that any player gains by leaving the profile: zero where Eq. 16 holds."""
    gains = np.zeros(profile.shape)
    for played in product(*(np.flatnonzero(own > 1e-14).tolist() for own in profile)):
        chance = profile[range(len(profile)), played].prod()
        for player in range(len(profile)):
            others = played[:player] + played[player + 1 :]
            instead = np.moveaxis(payoffs[player], player, -1)[others]
            gains[player] += chance * (instead - payoffs[player, *played])
    return float(gains.max())


def equilibria(payoffs: Floats, rng: np.random.Generator) -> list[Floats]:
    """Those of a game without ties, in which they are isolated points.

    With two players the list is complete. With more, a support may hold several, and those are
    listed that a few starts lead to.
    """
    players, strategies = payoffs.shape[:2]
    subsets = [
        subset
        for size in range(1, strategies + 1)
        for subset in combinations(range(strategies), size)
    ]
    found: list[Floats] = []
    for supports in product(subsets, repeat=players):
        if not _is_possible(payoffs, supports):
            continue
        for profile in _indifferent(payoffs, supports, rng):
            is_new = not any(np.allclose(profile, known, atol=1e-6) for known in found)
            if is_new and profile.min() >= 0 and largest_gain(payoffs, profile) < _TOLERANCE:
                found.append(profile)
    return found


def _is_possible(payoffs: Floats, supports: Supports) -> bool:
    """Each mixer needs enough mixing by the others, and nobody plays a dominated strategy."""
    freedom = [len(support) - 1 for support in supports]
    if 2 * max(freedom) > sum(freedom):
        return False
    for player, support in enumerate(supports):
        axes = [*supports[:player], range(payoffs.shape[1]), *supports[player + 1 :]]
        rows = np.moveaxis(payoffs[player][np.ix_(*axes)], player, 0).reshape(payoffs.shape[1], -1)
        if (rows[:, None] > rows[list(support)]).all(axis=2).any():
            return False
    return True


def _indifferent(payoffs: Floats, supports: Supports, rng: np.random.Generator) -> Iterator[Floats]:
    """Profiles in which all strategies of each player's support pay it alike."""
    players = range(len(supports))
    within = [own[np.ix_(*supports)] for own in payoffs]
    ends = np.cumsum([len(support) for support in supports])[:-1]

    def equations(chances: Floats) -> Floats:
        mixed, errors = np.split(chances, ends), []
        for player in players:
            others = [part for at in players if at != player for part in (mixed[at], [at])]
            pays = np.einsum(within[player], list(players), *others, [player])
            errors += [np.diff(pays), [mixed[player].sum() - 1]]
        return np.concatenate(errors)

    for _ in range(1 if len(supports) == 2 else _STARTS):
        start = np.concatenate([rng.dirichlet(np.ones(len(support))) for support in supports])
        solved = root(equations, start, tol=1e-12, options={"maxfev": 100})
        if np.abs(solved.fun).max() < _TOLERANCE:
            profile = np.zeros(payoffs.shape[:2])
            for player, chances in enumerate(np.split(solved.x, ends)):
                profile[player, list(supports[player])] = chances
            yield profile
