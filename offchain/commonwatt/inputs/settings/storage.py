"""The tables `[[batteries]]` and `[equilibrium]` of community.toml."""

from commonwatt.inputs.settings.base import Section


class BatterySettings(Section):
    member: str | None = None
    name: str | None = None
    power_kw: float


class EquilibriumSettings(Section):
    pass
