"""The tables `[[thermostats]]` and `[thermal]` of community.toml."""

from commonwatt.inputs.settings.base import Section


class ThermostatSettings(Section):
    member: str
    power_kw: float


class ThermalSettings(Section):
    pass
