"""The peer's side of the full-size benchmark. It runs in ASSUME's own environment.

Each household is an agent with one unit and naive bids. One pay-as-clear market opens for every
slot, and nothing is written. Prints the seconds that the market ran, without start-up.
"""

import logging
import sys
import time
from datetime import datetime, timedelta

import numpy as np
from assume import World
from assume.common.fast_pandas import FastIndex
from assume.common.forecaster import DemandForecaster, PowerplantForecaster
from assume.common.market_objects import MarketConfig, MarketProduct
from dateutil import rrule

SLOT = timedelta(minutes=15)


def main() -> None:
    net_wh = np.load(sys.argv[1])
    start = datetime.fromisoformat("2016-01-01")
    end = start + net_wh.shape[1] * SLOT
    index = FastIndex(start, end + SLOT, freq="15min")
    world = World(database_uri="", export_csv_path="", log_level="ERROR")
    world.setup(start=start, end=end, simulation_id="peer", save_frequency_hours=None)
    world.add_market_operator("operator")
    openings = rrule.rrule(rrule.MINUTELY, interval=15, dtstart=start, until=end, cache=True)
    product = MarketProduct(duration=SLOT, count=1, first_delivery=SLOT)
    market = MarketConfig("EOM", openings, SLOT, "pay_as_clear", [product])
    world.add_market("operator", market)

    for member, row_wh in enumerate(net_wh):
        # In kW: ASSUME has no unit of its own, and rounds away an order of a few millionths.
        power_kw = np.pad(row_wh * 4 / 1000, (0, len(index) - len(row_wh)))
        world.add_unit_operator(f"home {member}")
        unit = {"min_power": 0, "technology": "household"}
        if (peak_kw := -power_kw.min()) > 0:
            kind, strategy = "power_plant", "powerplant_energy_naive"
            unit |= {"max_power": peak_kw, "additional_cost": 50}
            forecast = PowerplantForecaster(index, availability=np.maximum(-power_kw, 0) / peak_kw)
        else:
            kind, strategy = "demand", "demand_energy_naive"
            unit |= {"max_power": -power_kw.max(), "price": 162}
            forecast = DemandForecaster(index, demand=-power_kw)
        unit["bidding_strategies"] = {"EOM": strategy}
        world.add_unit(f"unit {member}", kind, f"home {member}", unit, forecast)

    logging.disable(logging.WARNING)
    began = time.perf_counter()
    world.run()
    seconds = time.perf_counter() - began
    cleared = world.market_operators["operator"].roles[0].results
    if len(cleared) < net_wh.shape[1] - 2 or not any(slot["supply_volume"] for slot in cleared):
        raise SystemExit(f"ASSUME cleared only {len(cleared)} slots, or traded nothing")
    print(f"\n{seconds}")


if __name__ == "__main__":
    main()
