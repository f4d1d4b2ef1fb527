"""CPU time and size of report.html, for random readings with a trade in every slot."""

import time
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.model.chain_use import ChainUse
from commonwatt.model.readings import Readings
from commonwatt.model.results import Results
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Trades
from commonwatt.reports.page import plotly_script
from commonwatt.reports.report import render_report


def _results(members: int, days: int) -> Results:
    rng = np.random.default_rng(1)
    timeline = Timeline(1_704_063_600, 900, 96 * days)
    net_wh = rng.integers(-300, 600, (members, timeline.slots))
    enrolled = np.ones(net_wh.shape, np.bool_)
    metered = Readings(np.maximum(net_wh, 0), np.maximum(-net_wh, 0), enrolled)
    readings = metered.only(rng.random(net_wh.shape) < 0.999)
    sides = zip(net_wh.argmin(axis=0), net_wh.argmax(axis=0), strict=True)
    trades = Trades.of((slot, *pair, 200, 90_000) for slot, pair in enumerate(sides))
    tariff = Tariff.flat(timeline.slots, 162_000, 50_000)
    return Results(
        name="Benchmark",
        zone=ZoneInfo("Europe/Vienna"),
        currency="EUR",
        market="auction",
        rule=Rule(),
        members=tuple(f"house-{number}" for number in range(members)),
        timeline=timeline,
        enrolled=enrolled,
        tariff=tariff,
        readings=readings,
        trades=trades,
        bills=settle(Rule(), tariff, readings, trades),
    )


def main() -> None:
    print(f"Plotly, which is in every report: {len(plotly_script().encode()) / 1e6:.1f} MB")
    for members, days in ((16, 7), (100, 366), (1000, 31)):
        results = _results(members, days)
        began = time.process_time()
        page = render_report(results, ChainUse("none"), None, ())
        seconds = time.process_time() - began
        own_kb = (len(page.encode()) - len(plotly_script().encode())) / 1000
        print(f"{members:>5} members, {days:>3} days: {seconds:.2f} s of CPU, {own_kb:.0f} kB more")


if __name__ == "__main__":
    main()
