"""A community as its files describe it."""

from dataclasses import dataclass, field
from pathlib import Path

from commonwatt.inputs.estimates import Estimates
from commonwatt.inputs.settings.community import Settings
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats


@dataclass(frozen=True)
class Community:
    path: Path
    """Its community.toml. The settings' paths are relative to this file's folder."""
    settings: Settings
    members: tuple[str, ...]
    """The metered members' ids, sorted."""
    timeline: Timeline
    """From the first reading to the last."""
    readings: Readings
    tariff: Tariff
    estimates: Estimates = field(default_factory=Estimates)
    fine_w: Floats | None = None
    """[member, step]: the net import in the steps of `correction_minutes`, or else NaN."""
