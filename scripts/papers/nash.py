"""A mixed Nash equilibrium of a finite game, by Eq. 17 of Siozios (2024).

`payoffs` is [player, first player's strategy, second player's, ...], and a profile holds the
probabilities of [player, strategy]. All players have equally many strategies.
"""

from itertools import permutations

import numpy as np
from scipy.optimize import minimize

from commonwatt.model.units import Floats

TOLERANCE = 1e-8
"""Of Eq. 17's objective, as a share of the range of the payoffs."""

_STARTS = 200


def pure_payoffs(payoffs: Floats, profile: Floats) -> Floats:
    """[player, strategy]: what it would get against the others' mixed strategies (Eq. 15)."""
    return np.array([_averaged(own, profile, (player,)) for player, own in enumerate(payoffs)])


def regrets(payoffs: Floats, profile: Floats) -> Floats:
    """What each player could gain alone. Their sum is Eq. 17's objective at the best β."""
    pure = pure_payoffs(payoffs, profile)
    return np.asarray(pure.max(axis=1) - (pure * profile).sum(axis=1))


def equilibrium(payoffs: Floats, start: Floats, rng: np.random.Generator) -> Floats:
    """The first one found, from `start` and then from random points ever further from it.

    Eq. 17 is not convex, and only a minimum of zero is an equilibrium.
    """
    scaled = payoffs / (np.ptp(payoffs) or 1)
    players, strategies = start.shape
    for attempt in range(_STARTS):
        away = min(attempt / 10, 1)
        profile = (1 - away) * start + away * rng.dirichlet(np.full(strategies, 0.5), players)
        if regrets(scaled, profile).sum() > TOLERANCE:
            profile = _descend(scaled, profile)
        if regrets(scaled, profile).sum() <= TOLERANCE:
            return profile
    raise ArithmeticError(f"Eq. 17 reached no zero from {_STARTS} starts")


def _descend(payoffs: Floats, start: Floats) -> Floats:
    """The variables are the probabilities, and then each player's best payoff β."""
    players, strategies = start.shape
    owner = np.repeat(np.eye(players), strategies, axis=0)
    sums = np.hstack((owner.T, np.zeros((players, players))))

    def profile_of(point: Floats) -> Floats:
        return point[:-players].reshape(start.shape)

    def pure(point: Floats) -> Floats:
        return pure_payoffs(payoffs, profile_of(point)).ravel()

    def objective_slopes(point: Floats) -> Floats:
        through_others = point[:-players] @ _slopes(payoffs, profile_of(point))
        return np.append(-pure(point) - through_others, np.ones(players))

    found = minimize(
        lambda point: point[-players:].sum() - point[:-players] @ pure(point),
        np.append(start, pure_payoffs(payoffs, start).max(axis=1)),
        jac=objective_slopes,
        method="SLSQP",
        bounds=[(0, 1)] * start.size + [(None, None)] * players,
        constraints=[
            {"type": "eq", "fun": lambda point: sums @ point - 1, "jac": lambda _: sums},
            {
                "type": "ineq",
                "fun": lambda point: owner @ point[-players:] - pure(point),
                "jac": lambda point: np.hstack((-_slopes(payoffs, profile_of(point)), owner)),
            },
        ],
        options={"ftol": 1e-13, "maxiter": 100},
    )
    profile = profile_of(found.x).clip(1e-15, 1)
    return np.asarray(profile / profile.sum(axis=1, keepdims=True))


def _slopes(payoffs: Floats, profile: Floats) -> Floats:
    """How each pure payoff moves with each probability, both flattened."""
    slopes = np.zeros(profile.shape * 2)
    for player, other in permutations(range(len(profile)), 2):
        slopes[player, :, other] = _averaged(payoffs[player], profile, (player, other))
    return slopes.reshape(profile.size, profile.size)


def _averaged(payoff: Floats, profile: Floats, kept: tuple[int, ...]) -> Floats:
    """The mean over the strategies of every player but the `kept`."""
    others = [player for player in range(len(profile)) if player not in kept]
    weights = np.ones(1)
    for player in others:
        weights = np.outer(weights, profile[player]).ravel()
    by_kept = payoff.transpose(*kept, *others).reshape(*payoff.shape[: len(kept)], -1)
    return by_kept @ weights
