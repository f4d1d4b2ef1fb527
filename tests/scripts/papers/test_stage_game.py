import numpy as np
import pytest

from commonwatt.markets.auction.rules import TOP_TICK, Rules
from scripts.papers.nash import equilibrium, regrets
from scripts.papers.nash_reference import equilibria, largest_gain
from scripts.papers.stage_game import HIGHER, LOWER, NO, YES, LastRound, payoffs_of, trading_rounds


def test_both_solvers_find_the_only_equilibrium_of_uneven_pennies():
    row = np.array([[2.0, -1.0], [-1.0, 1.0]])
    payoffs, rng = np.array([row, -row]), np.random.default_rng(0)
    known = pytest.approx(np.array([[0.4, 0.6], [0.4, 0.6]]), abs=1e-6)
    assert equilibrium(payoffs, np.eye(2), rng) == known
    assert equilibria(payoffs, rng) == [known]
    assert largest_gain(payoffs, np.eye(2)) == 2


@pytest.mark.parametrize(("players", "strategies", "games"), [(2, 4, 8), (3, 2, 5)])
def test_the_equilibrium_of_a_random_game_is_among_those_enumerated(players, strategies, games):
    rng, mixed = np.random.default_rng(players), 0
    for _ in range(games):
        payoffs = rng.random((players, *[strategies] * players))
        found = equilibrium(payoffs, np.full((players, strategies), 1 / strategies), rng)
        known = equilibria(payoffs, rng)
        assert len(known) % 2 == 1  # Wilson's oddness theorem
        assert min(np.abs(found - one).max() for one in known) < 1e-5
        mixed += found.max(axis=1).min() < 0.999
    assert mixed


def test_regrets_are_the_gains_that_enumeration_finds():
    rng = np.random.default_rng(0)
    payoffs, profile = rng.random((3, 4, 4, 4)), rng.dirichlet(np.ones(4), 3)
    assert regrets(payoffs, profile).max() == pytest.approx(largest_gain(payoffs, profile))


def test_each_strategy_of_a_known_last_round():
    end = LastRound(*map(np.array, ([900, 500], [100], [600, 500], [450])), epsilon=100)
    gains = end.gains(step=60)
    assert gains[:, YES, YES, YES].tolist() == [300, 0, 500]
    assert gains[:, LOWER, YES, YES].tolist() == [360, 0, 440]
    assert gains[:, NO, HIGHER, YES].tolist() == [0, 0, 400]
    assert gains[:, NO, YES, HIGHER].tolist() == [0, 0, 0]
    assert gains[:, YES, YES, NO].tolist() == [0, 0, 0]
    assert regrets(gains, end.profile).tolist() == [60, 0, 0]
    assert payoffs_of(gains)[0, YES, YES, YES] == 300 / 801


@pytest.mark.parametrize(("sellers", "buyers", "rounds"), [(1, 1, 80), (1, 3, 10), (2, 3, 80)])
def test_epsilon_bounds_the_regret_and_eq_17_removes_it(sellers, buyers, rounds):
    for end in trading_rounds(Rules(rounds), sellers, buyers, games=4):
        gains = end.gains(step=TOP_TICK // 100)
        assert regrets(gains, end.profile).max() <= end.epsilon
        payoffs = payoffs_of(gains)
        found = equilibrium(payoffs, end.profile, np.random.default_rng(0))
        assert largest_gain(payoffs, found) < 1e-7
