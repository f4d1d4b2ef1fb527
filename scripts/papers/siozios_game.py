"""Siozios's stage game: Eq. 17 against another solver, and the auction against Eq. 17."""

from typing import NamedTuple

import numpy as np

from commonwatt.markets.auction.rules import TOP_TICK, Rules
from commonwatt.model.units import MICRO
from commonwatt.reports.charts import Series, line_chart
from commonwatt.reports.section import Section, Table
from scripts.cases.auction import EXPORT_MICRO, IMPORT_MICRO
from scripts.papers.nash import TOLERANCE, equilibrium, pure_payoffs, regrets
from scripts.papers.nash_reference import equilibria, largest_gain
from scripts.papers.stage_game import YES, LastRound, payoffs_of, trading_rounds

_TICK_CENTS = (IMPORT_MICRO - EXPORT_MICRO) / MICRO * 100 / TOP_TICK
_SIDES = ((1, 2), (2, 3))
_STEPS_CENTS = (0.1, 0.5)
_ROUNDS = (10, 20, 40, 80, 160)


class _Distance(NamedTuple):
    """Of one auction's last round from an equilibrium."""

    objective: float
    regret_cents: float
    yes_chance: float
    payoff_moved_cents: float
    reference_gain: float


def solver_check(games: int) -> Section:
    rng, rows = np.random.default_rng(0), []
    for players, strategies, count in ((2, 4, games), (3, 3, max(games // 10, 1))):
        mixed, apart = 0, []
        for _ in range(count):
            payoffs = rng.random((players, *[strategies] * players))
            # How often a search starts again depends on the processor's last digits. On streams of
            # their own, the searches cannot change which games are drawn.
            search, reference = rng.spawn(2)
            found = equilibrium(payoffs, np.full((players, strategies), 1 / strategies), search)
            mixed += found.max(axis=1).min() < 0.999
            apart.append(min(np.abs(found - one).max() for one in equilibria(payoffs, reference)))
        agreed = np.count_nonzero(np.array(apart) < 1e-5)
        rows.append((*map(str, (players, strategies, count, mixed, agreed)), _error(max(apart))))
    header = ("Players", "Strategies", "Games", "Mixed", "Also enumerated", "Largest difference")
    return Section(
        "Siozios: a Nash equilibrium by Eq. 17",
        [
            "Eq. 17 is solved by SLSQP for games with random payoffs. An "
            "independent solver enumerates every support and solves its equations of indifference. "
            "The difference is in any one probability. Eq. 17 is not convex, which the paper does "
            "not mention: a search that ends above zero must be started again."
        ],
        tables=[Table(header, rows)],
    )


def last_round(games: int) -> Section:
    rows = []
    for sellers, buyers in _SIDES:
        ends = trading_rounds(Rules(), sellers, buyers, games)
        for step_cents in _STEPS_CENTS:
            distances = np.array([_distance(end, step_cents) for end in ends])
            mean, worst = _Distance(*distances.mean(axis=0)), _Distance(*distances.max(axis=0))
            rows.append(
                (
                    f"{sellers} and {buyers}",
                    f"{step_cents}",
                    f"{np.mean(distances[:, 0] <= TOLERANCE):.0%}",
                    f"{mean.objective:.3f}",
                    f"{mean.regret_cents:.3f}",
                    f"{mean.yes_chance:.0%}",
                    f"{mean.payoff_moved_cents:.2f}",
                    _error(worst.reference_gain),
                )
            )
    header = (
        "Sellers and buyers",
        "Step, ct",
        "Already one",
        "Eq. 17's objective",
        "Largest regret, ct",
        "Yes, in the one found",
        "Largest change of gain, ct",
        "Eq. 16 broken by at most",
    )
    chart = line_chart(
        "The largest regret in the mean auction of 2 sellers and 3 buyers, by the most rounds",
        "ct per kWh",
        _ROUNDS,
        _regret_by_rounds(games),
    )
    return Section(
        "Siozios: how near the last round is to an equilibrium",
        [
            f"Each row is the mean of {games} auctions with one lot for each player. After the "
            "last round everyone may say yes to its offer, no, or go a step lower or higher. The "
            "auction's own kernel allocates all 4ⁿ combinations, and Eq. 12 prices them. Eq. 17 "
            "then starts from everyone's yes, and enumeration checks Eq. 16 on its result.",
            "The paper accepts a trade only at a Nash equilibrium. Ours often ends a little beside "
            "one, because bids rise in jumps and the winner's last one overshoots: it could come "
            "down a small step and still win. More rounds make the jumps smaller. The auction's "
            "own ε allows a step of any size, and bounds the regret.",
            "As printed, Eq. 12 pays a buyer more the more it spends, and pays both sides of a "
            "single trade alike at any price. Here utility less cost is the gain over one's limit.",
        ],
        [chart],
        [Table(header, rows)],
    )


def _error(size: float) -> str:
    """Smaller ones are rounding, which differs from one processor to the next."""
    return "under 1e-9" if size < 1e-9 else f"{size:.0e}"


def _distance(end: LastRound, step_cents: float) -> _Distance:
    gains = end.gains(round(step_cents / _TICK_CENTS))
    payoffs = payoffs_of(gains)
    found = equilibrium(payoffs, end.profile, np.random.default_rng(0))
    before, after = ((pure_payoffs(gains, one) * one).sum(axis=1) for one in (end.profile, found))
    return _Distance(
        regrets(payoffs, end.profile).sum(),
        regrets(gains, end.profile).max() * _TICK_CENTS,
        found[:, YES].mean(),
        np.abs(after - before).max() * _TICK_CENTS,
        largest_gain(payoffs, found),
    )


def _regret_by_rounds(games: int) -> list[Series]:
    ends = [trading_rounds(Rules(rounds), *_SIDES[-1], games) for rounds in _ROUNDS]
    epsilon = np.mean([[end.epsilon for end in alike] for alike in ends], axis=1)
    series = [Series("The auction's ε", epsilon * _TICK_CENTS)]
    for step_cents in _STEPS_CENTS:
        step = round(step_cents / _TICK_CENTS)
        ticks = [[regrets(end.gains(step), end.profile).max() for end in alike] for alike in ends]
        series.append(Series(f"A step of {step_cents} ct", np.mean(ticks, axis=1) * _TICK_CENTS))
    return series
