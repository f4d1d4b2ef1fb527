"""Settings that are valid, but probably not what was meant, and costly to learn of late."""

from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.sources import PriceFile

EXAMPLE_IMPORT, EXAMPLE_EXPORT = "0.162", "0.05"

_UNHEARD_OF = {
    **dict.fromkeys(("EUR", "CHF", "GBP", "USD", "CAD"), 1),
    **dict.fromkeys(("AUD", "NZD"), 2),
    **dict.fromkeys(("PLN", "RON"), 5),
    **dict.fromkeys(("DKK", "NOK", "SEK"), 15),
    "CZK": 30,
}
"""By currency: a price per kWh that no fixed tariff reaches."""


def doubtful_prices(path: Path, settings: Settings) -> Iterator[str]:
    tariff = settings.tariff
    as_written = (str(tariff.import_price), str(tariff.export_price))
    if as_written == (EXAMPLE_IMPORT, EXAMPLE_EXPORT):
        yield (
            f"{path}: tariff: these are still the example prices: put in your own, or write "
            f"import = {EXAMPLE_IMPORT}0 if they really are yours"
        )
    yield from prices_in_cents(path, settings)


def prices_in_cents(path: Path, settings: Settings) -> Iterator[str]:
    """A price file is left alone: spot prices do have such peaks."""
    limit, allowed = _UNHEARD_OF.get(settings.currency), settings.deployment.max_price or 0
    for name, field in type(settings.tariff).model_fields.items():
        stated = getattr(settings.tariff, name)
        if limit is None or stated is None or isinstance(stated, PriceFile):
            continue
        prices = [stated] if isinstance(stated, Decimal) else [row.price for row in stated]
        price = max(prices, key=abs, default=Decimal(0))
        if abs(price) >= limit and abs(price) > allowed:
            yield (
                f"{path}: tariff.{field.alias or name}: {price} {settings.currency} per kWh looks "
                f"like cents: write {price / 100}, or allow it with max_price under [deployment]"
            )


def doubtful_terms(path: Path, settings: Settings) -> Iterator[str]:
    """Of what a deployment fixes for good."""
    if "grid_billed_by" not in settings.settlement.model_fields_set:
        yield (
            f"{path}: settlement.grid_billed_by is not stated, so the community bills the grid's "
            'energy too: write "retailer" if members have retailers, and else "community"'
        )
