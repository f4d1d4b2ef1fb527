"""Which readings their source marks as estimates. No ledger says, so a file beside it does."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from commonwatt.inputs.files import read_bytes
from commonwatt.inputs.limits import MAX_FILE_BYTES
from commonwatt.inputs.staging import write_durably
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Bools

IN_RUN_FOLDER = "estimates.json"


def estimates_path(source: Path) -> Path:
    """For a run's folder, its ledger file, a deployment file, or the books beside that."""
    if source.is_dir():
        return source / IN_RUN_FOLDER
    if source.suffix == ".sqlite":
        source = source.with_name("deployment.json")
    is_deployment = source.suffix == ".json"
    return (
        source.with_suffix(".estimates.json") if is_deployment else source.with_name(IN_RUN_FOLDER)
    )


class Estimates(BaseModel):
    format: Literal[1] = 1
    starts: dict[str, list[int]] = Field(default_factory=dict)
    """By member: the Unix time at which each estimated slot starts."""

    @classmethod
    def of(cls, members: Sequence[str], timeline: Timeline, estimated: Bools) -> "Estimates":
        estimates = cls()
        estimates.mark(members, timeline, estimated)
        return estimates

    @classmethod
    def read(cls, path: Path) -> "Estimates":
        """Without a file there are none."""
        try:
            return (
                cls.model_validate_json(read_bytes(path, MAX_FILE_BYTES))
                if path.exists()
                else cls()
            )
        except ValidationError:
            raise InputError(
                f"{path}: this list of estimated readings is damaged: restore it, or remove it"
            ) from None

    def write(self, path: Path) -> None:
        if not self.starts:
            path.unlink(missing_ok=True)
            return
        write_durably(path, self.model_dump_json() + "\n")

    def on(self, members: Sequence[str], timeline: Timeline) -> Bools:
        """[member, slot]"""
        starts = timeline.starts()
        rows = [np.isin(starts, self.starts.get(member, [])) for member in members]
        return np.array(rows, np.bool_).reshape(len(members), timeline.slots)

    def mark(self, members: Sequence[str], timeline: Timeline, estimated: Bools) -> None:
        """Replace what it says of these members and slots."""
        starts = timeline.starts()
        found: dict[str, set[int]] = {}
        for member, row in zip(members, estimated, strict=True):
            outside = (
                t for t in self.starts.pop(member, []) if not timeline.start <= t < timeline.end
            )
            found.setdefault(member, set()).update(outside, starts[row].tolist())
        self.starts |= {member: sorted(own) for member, own in found.items() if own}
