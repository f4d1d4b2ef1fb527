"""The table `[tariff]`, as a price for each slot."""

import logging
from decimal import Decimal
from pathlib import Path

import numpy as np

from commonwatt.inputs.prices.curve import Curve
from commonwatt.inputs.prices.time_of_use import time_of_use_curve
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.sources import PriceFile, Prices
from commonwatt.inputs.tables.zones import local_text
from commonwatt.model.errors import InputError
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import MAX_PRICE_MICRO, Ints, to_micro

_log = logging.getLogger(__name__)


def read_tariff(settings: Settings, path: Path, timeline: Timeline) -> Tariff:
    """The prices of any timeline. `path` is the settings' file, where price files' names start."""
    stated = settings.tariff
    keys = {"import": stated.import_price, "export": stated.export_price, "fee": stated.fee}
    if stated.shared is not None:
        keys["shared"] = stated.shared
    tariff = Tariff(
        *(_per_slot(f"tariff.{key}", keys[key], settings, path, timeline) for key in keys)
    )
    _warn_outside_band(tariff, settings, path, timeline)
    return tariff


def _warn_outside_band(tariff: Tariff, settings: Settings, path: Path, timeline: Timeline) -> None:
    price = tariff.shared_micro
    for outside, fault, losers in (
        (price < tariff.floor_micro, "below export", "sellers earn less"),
        (price > tariff.ceiling_micro, "above import less the fee", "buyers pay more"),
    ):
        if len(slots := np.flatnonzero(tariff.is_fixed & outside)):
            _log.warning(
                "%s: tariff.shared is %s in %s of %s slots, first at %s: "
                "there %s than with the grid",
                path,
                fault,
                f"{len(slots):,}",
                f"{timeline.slots:,}",
                local_text(timeline.time_of(int(slots[0])), settings.timezone),
                losers,
            )


def _per_slot(key: str, prices: Prices, settings: Settings, path: Path, timeline: Timeline) -> Ints:
    if isinstance(prices, Decimal) or not timeline.slots:
        return np.full(timeline.slots, to_micro(prices) if isinstance(prices, Decimal) else 0)
    zone = settings.timezone
    if isinstance(prices, PriceFile):
        from commonwatt.inputs.prices.price_file import read_price_file

        paths = [path.parent / name for name in prices.file]
        curve = Curve.joined([read_price_file(path, prices, key, settings) for path in paths])
        place, mend = ", ".join(map(str, paths)), "add prices that cover all of the readings"
        if (clash := curve.first_clash(timeline)) is not None:
            raise InputError(
                f"{place}: {key} has two prices for {local_text(clash, zone)}: keep one"
            )
    else:
        curve = time_of_use_curve(prices, timeline, zone)
        place, mend = str(path), "end its table with a row of only a price"
    price_micro, priced = curve.slot_prices(timeline)
    if not priced.all():
        when = local_text(timeline.time_of(int(priced.argmin())), zone)
        others = f", nor for {(~priced).sum() - 1:,} later ones" if (~priced).sum() > 1 else ""
        raise InputError(f"{place}: {key} has no price for the slot at {when}{others}: {mend}")
    return _bounded(price_micro, prices) if isinstance(prices, PriceFile) else price_micro


def _bounded(price_micro: Ints, stated: PriceFile) -> Ints:
    lowest = -MAX_PRICE_MICRO if stated.lowest is None else to_micro(stated.lowest)
    highest = MAX_PRICE_MICRO if stated.highest is None else to_micro(stated.highest)
    return price_micro.clip(lowest, highest)
