"""How much of the energy agreed in the auction is delivered, and who gains against the pool."""

import tempfile
from dataclasses import replace
from datetime import date
from pathlib import Path
from unittest.mock import patch

from commonwatt.examples import simbench, village
from commonwatt.inputs.load import load_community
from commonwatt.markets.auction.market import AuctionMarket
from commonwatt.markets.market import Market
from commonwatt.model.units import NANO
from commonwatt.reports.parts.auction import gains_nano
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, Scenario, make_scenario

# The rule was chosen on days of April and July.
_MONTHS = (3, 6, 9)


def _print(name: str, scenario: Scenario) -> None:
    results = Simulation(scenario).run()
    delivered_wh, gains = results.bills.delivered_wh.sum(), gains_nano(results)
    exports = results.readings.export_wh.sum(axis=1).tolist()
    drawing = [gain for gain, sells in zip(gains, exports, strict=True) if not sells]
    print(
        f"{name}: {delivered_wh / results.trades.wh.sum():.0%} delivered, which is "
        f"{delivered_wh / results.bills.shared_wh.sum():.0%} of what is shared; "
        f"{sum(gain < 0 for gain in drawing)} of {len(drawing)} consumers lose against the pool, "
        f"{sum(drawing) / NANO:+.2f} together",
        flush=True,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        village.write(Path(first))
        simbench.write(Path(second), "1-LV-rural3--2-sw")
        for folder in (first, second):
            community = load_community(Path(folder, "community.toml"))
            plain = community.settings.model_copy(update={"grid": None, "batteries": ()})
            for month in _MONTHS:
                days = Options(first_day=date(2016, month, 1), last_day=date(2016, month, 30))
                scenario = make_scenario(replace(community, settings=plain), days)
                _print(f"{plain.name}, month {month}", scenario)
                with patch.object(AuctionMarket, "order", Market.order):
                    _print("  ordering the whole forecast", scenario)


if __name__ == "__main__":
    main()
