"""The table `[tariff]`, as a price for each slot."""

from pathlib import Path

from commonwatt.inputs.settings.community import Settings
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import to_micro


def read_tariff(settings: Settings, folder: Path, timeline: Timeline) -> Tariff:
    """The prices of any timeline. Price files are relative to `folder`."""
    stated = settings.tariff
    prices = (stated.import_price, stated.export_price, stated.fee)
    return Tariff.flat(timeline.slots, *map(to_micro, prices))
