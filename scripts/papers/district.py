"""The example `prosumers`, or some of its buildings, run over a stretch of each season."""

import tomllib
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np

from commonwatt.devices.battery.owners import with_shares
from commonwatt.examples import prosumers
from commonwatt.examples.buildings import make_buildings
from commonwatt.inputs.community import Community
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.settings.battery import BatterySettings
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.model.choices import ForecastName, MarketName
from commonwatt.model.readings import Readings
from commonwatt.model.units import NANO, Floats, total
from commonwatt.simulation.compare.optimum import optimum_of
from commonwatt.simulation.scenario import Options, make_scenario
from scripts.papers.runs import Run, run

# A week-ahead gate lies a day before its week, and forecasts remember seven days.
_HISTORY_DAYS = 8
_HOURS_TO_CHARGE = 2


@dataclass(frozen=True)
class Calendar:
    first_days: tuple[int, ...] = (12, 103, 194, 285)
    """Counted from 1 January: the second Mondays of January, April, July and October."""
    days: int = 14
    year_days: int = 365


@dataclass(frozen=True)
class District:
    calendar: Calendar
    buildings: range = range(prosumers.COUNT)
    storage_percent: int = 0
    """Of its owners' mean daily load (Eq. 3)."""
    cluster: int = 4
    """The owners of one store."""
    market: MarketName = "auction"
    forecast: ForecastName = "history"
    auction: AuctionSettings = AuctionSettings()  # noqa: RUF009 (it is frozen)

    def bidding(self, key: str, value: object) -> "District":
        """With one key of `[auction]` changed."""
        changed = AuctionSettings.model_validate(self.auction.model_dump() | {key: value})
        return replace(self, auction=changed)


@dataclass(frozen=True)
class Sums:
    """Over all of a district's days. Money is in EUR, because only ratios are taken of it."""

    bills: Floats
    """[building], with its share of its store's bill."""
    grid_only: Floats
    """[building]: its readings at the grid's prices."""
    import_kwh: float
    import_cost: float
    """What the buildings paid in the slots in which they imported."""
    shared_kwh: float
    traded_kwh: float
    """As far as it was delivered."""
    traded_cost: float

    @property
    def trade_price(self) -> float:
        return self.traded_cost / self.traded_kwh if self.traded_kwh else np.nan

    @property
    def import_price(self) -> float:
        return self.import_cost / self.import_kwh


@cache
def sums_of(district: District) -> Sums:
    parts = [
        astuple(_sums(community, run(community, options)))
        for community, options in _stretches(district)
    ]
    return Sums(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))


def funds_gain(district: District, reference: Floats) -> float:
    """Eq. 21 against the bills `reference`: the mean building's saving as a share of its funds."""
    calendar = district.calendar
    members = _year(calendar.year_days)[0].settings.members
    funds = np.array([float(members[at].funds or 0) for at in district.buildings])
    funds *= len(calendar.first_days) * calendar.days / calendar.year_days
    return float(np.mean((reference - sums_of(district).bills) / funds))


def optimum_cost(district: District) -> float:
    """The least that all bills could come to, with the future known."""
    best = [optimum_of(make_scenario(*stretch)) for stretch in _stretches(district)]
    return sum(one.cost_nano / NANO if one else np.nan for one in best)


def _sums(community: Community, done: Run) -> Sums:
    results, bills = done.results, done.results.bills
    by_meter = dict(zip(results.members, total(bills.bill_nano, axis=1), strict=True))
    by_owner = with_shares(by_meter, community.settings.batteries)
    metered = slice(len(community.members))
    import_wh = results.readings.import_wh[metered]
    return Sums(
        np.array([by_owner[member] / NANO for member in community.members]),
        np.array(total(bills.grid_only_nano[metered], axis=1)) / NANO,
        import_wh.sum() / 1000,
        bills.bill_nano[metered][import_wh > 0].sum() / NANO,
        bills.shared_wh.sum() / 1000,
        bills.delivered_wh.sum() / 1000,
        float(bills.delivered_wh @ results.trades.price_micro) / NANO,
    )


def _stretches(district: District) -> Iterator[tuple[Community, Options]]:
    calendar, rows = district.calendar, np.array(district.buildings)
    year, daily_kwh = _year(calendar.year_days)
    members = tuple(year.members[row] for row in rows)
    settings = year.settings.model_copy(
        update={
            "members": tuple(year.settings.members[row] for row in rows),
            "batteries": tuple(_stores(district, members, daily_kwh[rows])),
            "auction": district.auction,
        }
    )
    days = year.timeline.days(prosumers.ZONE)
    for first in calendar.first_days:
        last = first + calendar.days - 1
        span = slice(days[first - _HISTORY_DAYS][1].start, days[last][1].stop)
        whole = year.readings.window(span.start, span.stop)
        readings = Readings(whole.import_wh[rows], whole.export_wh[rows], whole.present[rows])
        timeline = year.timeline.window(span.start, span.stop)
        yield (
            Community(year.path, settings, members, timeline, readings, year.tariff.at(span)),
            Options(district.market, district.forecast, days[first][0], days[last][0]),
        )


def _stores(
    district: District, members: tuple[str, ...], daily_kwh: Floats
) -> Iterator[BatterySettings]:
    for first in range(0, len(members) if district.storage_percent else 0, district.cluster):
        cluster = slice(first, first + district.cluster)
        capacity_kwh = daily_kwh[cluster].sum() * district.storage_percent / 100
        yield BatterySettings(
            name=f"store-{first:03d}",
            owners=members[cluster],
            capacity_kwh=capacity_kwh,
            power_kw=capacity_kwh / _HOURS_TO_CHARGE,
        )


@cache
def _year(days: int) -> tuple[Community, Floats]:
    """What `init --example prosumers` writes, and each building's mean daily load in kWh."""
    rng = np.random.default_rng(prosumers.SEED)
    timeline = prosumers.YEAR.window(0, days * prosumers.YEAR.slots_per_day)
    buildings = make_buildings(rng, prosumers.COUNT, timeline, prosumers.ZONE)
    text = prosumers.settings_text(rng, buildings)
    settings = Settings.model_validate(tomllib.loads(text, parse_float=Decimal))
    path = Path("prosumers/community.toml")
    community = Community(
        path,
        settings,
        tuple(prosumers.member_ids(buildings)),
        timeline,
        prosumers.readings_of(buildings),
        read_tariff(settings, path, timeline),
    )
    return community, buildings.load_wh.sum(axis=1) / days / 1000
