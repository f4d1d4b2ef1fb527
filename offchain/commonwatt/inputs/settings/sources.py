"""The tables `[tariff]` and `[[meters]]` of community.toml."""

from commonwatt.inputs.settings.base import Section


class TariffSettings(Section):
    pass


class MeterSettings(Section):
    file: str
