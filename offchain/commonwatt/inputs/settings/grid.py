"""The tables `[grid]`, `[dispatch]` and `[[generators]]` of community.toml."""

from commonwatt.inputs.settings.base import Section


class GridSettings(Section):
    file: str


class DispatchSettings(Section):
    pass


class GeneratorSettings(Section):
    member: str
    power_kw: float
