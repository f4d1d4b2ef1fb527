"""What the auction's settings change, in a district without storage."""

from dataclasses import replace

import numpy as np

from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.markets.auction.rules import CURVES, Rules
from commonwatt.model.units import MICRO
from commonwatt.reports.charts import Series, line_chart
from commonwatt.reports.section import Section, Table
from commonwatt.reports.wording import NO_VALUE
from scripts.cases.auction import IMPORT_MICRO, random_markets
from scripts.papers.district import District, funds_gain, sums_of

_GRID_PRICE = IMPORT_MICRO / MICRO
_ROUNDS = (10, 20, 40, 80, 160)
_PARTICIPANTS = (10, 25, 50, 100)
_LOTS = (1, 50)
_COLUMNS = ("Trades' price", "Shared by trades", "All import's price", "Funds gained")


def rounds(district: District) -> Section:
    districts = [district.bidding("rounds", most) for most in _ROUNDS]
    prices = np.array([sums_of(one).trade_price for one in districts])
    markets = random_markets(seed=0)
    cleared = [markets.clear(AuctionSettings(rounds=most)).trades for most in _ROUNDS]
    random = np.array([np.average(trades.price_micro, weights=trades.wh) for trades in cleared])
    prices, random = (each / each[_ROUNDS.index(20)] for each in (prices, random))
    paper = {20: "100%", 80: "38%"}
    rows = [
        (str(most), paper.get(most, NO_VALUE), f"{price:.1%}", *_figures(one))
        for most, price, one in zip(_ROUNDS, prices, districts, strict=True)
    ]
    series = [Series("The district", 100 * prices), Series("Random markets", 100 * random)]
    calendar, unit = district.calendar, "% of the price at 20"
    return Section(
        "Siozios: cost against rounds",
        [
            f"The district is the example prosumers, over {len(calendar.first_days)} stretches of "
            f"{calendar.days} days, and without storage unless it is named. Prices are shares of "
            "the grid's import price. Funds gained are the mean building's saving against the "
            "grid alone, as a share of its funds for those days (Eq. 21).",
            "The price falls and flattens as in the paper, but far less. More rounds only make the "
            "last raise overshoot less, and there is little room for that: every household's limit "
            "lies near the price that it expects from the pool. In random markets, whose limits "
            "fill the whole tariff band, the fall is larger.",
        ],
        [line_chart("Trades' price by the most rounds (Fig. 10)", unit, _ROUNDS, series)],
        [Table(("Rounds", "Price against 20 rounds, paper", "Ours", *_COLUMNS), rows)],
    )


def lots_and_bidders(district: District) -> Section:
    grid = {
        lots: [replace(district, buildings=range(n)).bidding("lots", lots) for n in _PARTICIPANTS]
        for lots in _LOTS
    }
    paper = {1: "85%", 50: "74%"}
    rows = [
        (str(lots), str(len(one.buildings)), paper[lots], *_figures(one))
        for lots, districts in grid.items()
        for one in districts
    ]
    series = [
        Series(
            f"{name}, lots = {lots}",
            [100 * getattr(sums_of(one), price) / _GRID_PRICE for one in districts],
            dashed=lots == 1,
        )
        for name, price in (("All import", "import_price"), ("Trades", "trade_price"))
        for lots, districts in grid.items()
    ]
    title = "The price of a kWh by the number of buildings (Fig. 7)"
    return Section(
        "Siozios: cost against lots and bidders",
        [
            "Trades are cheaper with 50 lots, as in the paper, but the two rows do not price the "
            "same energy. With one lot only a need as large as the largest offer can trade, so "
            "hardly anything does, and the rest goes through the pool. The price of all import "
            "barely moves: all buildings have the same weather, so most of it comes from the grid."
        ],
        [line_chart(title, "% of the grid's", _PARTICIPANTS, series)],
        [Table(("Lots", "Buildings", "Mean price, paper", *_COLUMNS), rows)],
    )


def curves_and_chronology(district: District) -> Section:
    others = "−18% to 9%"
    curves = [
        (name, others if at else "16%", *_figures(district.bidding("curve", name)))
        for at, name in enumerate(CURVES)
    ]
    chronologies = [
        (name, paper, *_figures(district.bidding("bidding", name)))
        for name, paper in (("simultaneous", "less"), ("sequential", "more"))
    ]
    shapes = [Series(name, np.array(Rules(curve=name).aggressiveness) / 256) for name in CURVES]
    played = range(1, Rules().rounds + 1)
    return Section(
        "Siozios: aggressiveness and chronology",
        [
            "Neither the curve nor the chronology matters here (Table 4, Fig. 6). Both change the "
            "way to the price, and supply and demand set the price. Without a flexible device, "
            "what buyers save sellers lose, so no setting of the auction can change the sum of the "
            "bills. In the paper a failed auction sends its energy to the grid, and here to the "
            "pool. The paper gives a formula for its best curve only: the other four are ours."
        ],
        [line_chart("The five curves, by round (Fig. 5)", "Aggressiveness", played, shapes)],
        [
            Table(("Curve", "Funds gained, paper", *_COLUMNS), curves),
            Table(("Bidding", "Funds gained, paper", *_COLUMNS), chronologies),
        ],
    )


def gates(district: District) -> Section:
    stored = replace(district, storage_percent=10)
    grid_only, rows = sums_of(district).grid_only, []
    for one in (district, stored):
        for gate, paper in (("day-ahead", "1.4×"), ("week-ahead", "2×")):
            gated = one.bidding("gate", gate)
            sums = sums_of(gated)
            rows.append(
                (
                    gate,
                    f"{one.storage_percent}%",
                    paper if one is stored else NO_VALUE,
                    f"{grid_only.sum() / sums.bills.sum():.3f}×",
                    f"{sums.traded_kwh / sums.shared_kwh:.0%}",
                    f"{funds_gain(gated, grid_only):.1%}",
                )
            )
    header = ("Gate", "Storage", "Saving, paper", "Ours", "Shared by trades", "Funds gained")
    return Section(
        "Siozios: day-ahead against week-ahead",
        [
            "The saving is the bill with the grid alone over the bill with the market (Fig. 12). "
            "The paper's buyers gain from a week's notice by bidding more calmly and filling their "
            "stores. Ours have the same rounds at either gate, and stores that plan ahead whatever "
            "the gate. A week-ahead order only has an older forecast, so less of the shared energy "
            "goes by trades, and the pool takes the rest."
        ],
        tables=[Table(header, rows)],
    )


def _figures(district: District) -> tuple[str, ...]:
    sums = sums_of(district)
    return (
        f"{sums.trade_price / _GRID_PRICE:.1%}" if sums.traded_kwh else NO_VALUE,
        f"{sums.traded_kwh / sums.shared_kwh:.1%}",
        f"{sums.import_price / _GRID_PRICE:.1%}",
        f"{funds_gain(district, sums.grid_only):.1%}",
    )
