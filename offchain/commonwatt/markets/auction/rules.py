"""How fast bids rise and asks fall. Prices are ticks, from 0 to `TOP_TICK` across the band."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal, localcontext
from functools import cache

from commonwatt.model.units import Ints

TOP_TICK = 2**16 - 1
MAX_ROUNDS = 255
PACE_SHIFT = 14
"""A buyer's pace is a fixed-point number with this many binary places."""

# Aggressiveness, as a function of the share of the rounds played. Each rises from 1 to 4.
CURVES: dict[str, Callable[[Decimal], Decimal]] = {
    "exponential": lambda played: _four_to_the(played**2),
    "linear": lambda played: 1 + 3 * played,
    "early": lambda played: _four_to_the(1 - (1 - played) ** 2),
    "late": lambda played: _four_to_the(played**4),
    "sigmoid": lambda played: _four_to_the(3 * played**2 - 2 * played**3),
}


@dataclass(frozen=True)
class Rules:
    rounds: int = 80
    curve: str = "exponential"
    sequential: bool = False

    @property
    def aggressiveness(self) -> tuple[int, ...]:
        """For rounds 1, 2, ...: from 256 up to 1024."""
        return _aggressiveness(self.curve, self.rounds)

    def pace(self, buyer_limit: Ints) -> Ints:
        """Raising in every round, a buyer would cover the way to its limit eight times."""
        effort = sum(number * level for number, level in enumerate(self.aggressiveness, 1))
        return -(-(8 * buyer_limit << PACE_SHIFT) // effort)

    def concession(self, lot_limit: Ints) -> Ints:
        """Unsold in every round, a lot would come down to its limit in a quarter of the rounds."""
        return -((lot_limit - TOP_TICK) // max(1, self.rounds // 4))


@cache
def _aggressiveness(curve: str, rounds: int) -> tuple[int, ...]:
    # Decimal's exp and ln are correctly rounded, so every machine gets the same table.
    with localcontext(Context(prec=40, rounding=ROUND_HALF_EVEN)):
        shares = (Decimal(number) / rounds for number in range(1, rounds + 1))
        return tuple(round(256 * CURVES[curve](played)) for played in shares)


def _four_to_the(exponent: Decimal) -> Decimal:
    return (Decimal(4).ln() * exponent).exp()
