"""The set-points that one simulated device has been sent."""

from collections import deque
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

_Power = Annotated[float, Field(ge=-1e12, le=1e12)]


class SetPoint(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    power_w: _Power | None
    reactive_var: _Power = 0
    start: int = Field(alias="from")
    expires: int


class Inbox:
    def __init__(self) -> None:
        self._received: deque[SetPoint] = deque(maxlen=64)

    def take(self, set_point: SetPoint) -> None:
        if set_point not in self._received:
            self._received.append(set_point)

    def mean(self, field: str, start: int, end: int) -> float:
        """Over some minutes, of which those without a set-point count as zero. NaN if all are."""
        minutes = range(start, end, 60)
        values = [getattr(self._in_force(minute), field, None) for minute in minutes]
        stated = [value for value in values if value is not None]
        return sum(stated) / len(minutes) if stated else np.nan

    def _in_force(self, minute: int) -> SetPoint | None:
        """The latest that covers the whole minute."""
        latest_first = reversed(list(self._received))
        return next((one for one in latest_first if one.start <= minute <= one.expires - 60), None)
