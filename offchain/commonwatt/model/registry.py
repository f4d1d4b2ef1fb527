"""Every market and every kind of device, each named once.

docs/guides/extending.md shows how to add one. The code is named and not imported, so `--help` stays
quick and a household loads only what it has.
"""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any


@dataclass(frozen=True)
class MarketKind:
    code: str
    """Its subclass of `Market`."""
    description: str
    """A sentence for reports."""
    has_orders: bool = True
    has_contests: bool = False
    """The genetic algorithm clears it, in periods of one slot."""
    has_grid_bounds: bool = False
    """Batteries help to keep the bounds on the community's grid power."""


MARKETS = {
    "pool": MarketKind(
        "commonwatt.markets.pool.market:PoolMarket",
        "Nobody bid: all shared energy went through a common pool.",
        has_orders=False,
    ),
    "auction": MarketKind(
        "commonwatt.markets.auction.market:AuctionMarket",
        "Members bid ahead in an auction, from forecasts.",
    ),
    "equilibrium": MarketKind(
        "commonwatt.markets.equilibrium.market:EquilibriumMarket",
        "Members negotiated their plans ahead, until none could do better alone.",
        has_grid_bounds=True,
    ),
    "dispatch": MarketKind(
        "commonwatt.markets.dispatch.market:DispatchMarket",
        "Generators bid for each slot, and the cheapest mix that the feeder can carry was sought.",
        has_contests=True,
    ),
}

GENERATORS, THERMOSTATS, CARS, BATTERIES = "generators", "thermostats", "cars", "batteries"

DEVICES = {
    GENERATORS: "commonwatt.devices.generator.device:Generators",
    THERMOSTATS: "commonwatt.devices.thermostat.device:Thermostats",
    CARS: "commonwatt.devices.car.device:Cars",
    BATTERIES: "commonwatt.devices.battery.device:Batteries",
}
"""Subclasses of `Device`, by their table in community.toml, in the order in which they decide."""


def market_class(name: str) -> Any:
    return resolve_name(MARKETS[name].code)


def device_class(name: str) -> Any:
    return resolve_name(DEVICES[name])
