"""The auction's figures: welfare, fairness, ε, the effect of each setting, and speed."""

import time
from collections.abc import Mapping

import numpy as np

from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.markets.auction.rules import CURVES
from scripts.cases.auction import equal_bidders, random_markets, welfare_share

_SLOTS_A_YEAR = 35_040
_SETTINGS: tuple[Mapping[str, object], ...] = (
    {},
    *({"rounds": rounds} for rounds in (10, 20, 40, 160)),
    *({"lots": lots} for lots in (1, 10)),
    *({"curve": curve} for curve in list(CURVES)[1:]),
    {"bidding": "sequential"},
)


def main() -> None:
    print_settings()
    print_fairness()
    print_speed()


def print_settings() -> None:
    markets = random_markets(seed=0)
    print("100 random markets of 100 members; welfare is a share of the uniform-price optimum")
    print("Setting | Welfare in lots, mean (worst) | In Wh | Price | Mean ε | Rounds | At rest")
    for changes in _SETTINGS:
        settings = AuctionSettings.model_validate(changes)
        result = markets.clear(settings)
        trades = result.trades
        in_lots = welfare_share(markets.orders, trades, settings.lots)
        print(
            ", ".join(f"{key} = {value}" for key, value in changes.items()) or "defaults",
            f"{in_lots.mean():.4f} ({in_lots.min():.4f})",
            f"{welfare_share(markets.orders, trades, None).mean():.4f}",
            f"{trades.wh @ trades.price_micro / trades.wh.sum() / 1e6:.4f}",
            f"{result.epsilon_micro.mean() / 1e6:.4f}",
            f"{result.rounds_used.mean():.0f}",
            result.at_rest.sum(),
            sep=" | ",
        )


def print_fairness(bidders: int = 10, slots: int = 20_000) -> None:
    wins = np.bincount(equal_bidders(0, bidders, slots).clear(AuctionSettings()).trades.buyer)[1:]
    chi_squared = ((wins - wins.mean()) ** 2 / wins.mean()).sum()
    print(
        f"{bidders} equal bidders win {wins.min():,} to {wins.max():,} of {slots:,} auctions each "
        f"(χ² = {chi_squared:.1f} with {bidders - 1} degrees of freedom)"
    )


def print_speed() -> None:
    print(f"CPU seconds to clear a year, with an auction in each of its {_SLOTS_A_YEAR:,} slots")
    cases = ((100, "simultaneous", 365), (1000, "simultaneous", 14), (100, "sequential", 14))
    for members, bidding, days in cases:
        settings, seconds = AuctionSettings.model_validate({"bidding": bidding}), 0.0
        for day in range(days):
            markets = random_markets(day, members, slots=96)
            started = time.process_time()
            markets.clear(settings)
            seconds += time.process_time() - started
        print(f"  {members:,} members, {bidding}: {seconds * 365 / days:.1f} (from {days} days)")


if __name__ == "__main__":
    main()
