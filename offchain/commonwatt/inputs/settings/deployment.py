"""The table `[deployment]` of community.toml."""

from commonwatt.inputs.settings.base import Section


class DeploymentSettings(Section):
    pass
