from zoneinfo import ZoneInfo

import numpy as np
import pytest

from commonwatt.model.timeline import Timeline
from commonwatt.reports.time_axis import time_axis
from tests.reports.made_up import VIENNA, local


@pytest.mark.parametrize(
    ("slot_seconds", "days", "step"),
    [
        (900, 1, "15 minutes"),
        (60, 1, "hour"),
        (900, 14, "hour"),
        (900, 366, "day"),
        (3600, 900, "week"),
    ],
)
@pytest.mark.parametrize("zone", [VIENNA, ZoneInfo("Asia/Kathmandu")])
def test_steps_are_few_run_forwards_and_lose_nothing(slot_seconds, days, step, zone):
    timeline = Timeline(local("2023-10-29"), slot_seconds, days * 86_400 // slot_seconds)
    axis = time_axis(timeline, zone)
    values = np.arange(timeline.slots)
    assert axis.step == step
    assert len(axis.labels) <= 401
    assert axis.labels == sorted(set(axis.labels))
    assert axis.sum(values).sum() == values.sum()


def test_days_are_local_days():
    axis = time_axis(Timeline(local("2023-01-01"), 900, 96 * 365), VIENNA)
    slots = dict(zip(axis.labels, axis.slot_counts, strict=True))
    assert [slots[f"2023-{day}T00:00"] for day in ("03-26", "06-01", "10-29")] == [92, 96, 100]


def test_extremes_pass_over_gaps():
    axis = time_axis(Timeline(local("2023-01-01"), 1800, 600), VIENNA)
    values = np.tile([1, np.nan, 4, 2], 150)
    assert (axis.min(values).tolist(), axis.max(values).tolist()) == ([1, 2] * 150, [1, 4] * 150)
