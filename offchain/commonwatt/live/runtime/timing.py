"""When daemons talk to each other. The contracts' own deadlines are the schedule's."""

from commonwatt.model.schedule import Schedule
from commonwatt.model.timeline import STAGE_SECONDS

_PLANNING_SECONDS = 1800


def plan_from(schedule: Schedule, period: int) -> int:
    """As near the gate as leaves time for a search, and not before the last period has begun."""
    return max(schedule.commit_by(period) - _PLANNING_SECONDS, schedule.start(period - 1))


def plan_by(schedule: Schedule, period: int) -> int:
    """The last third of the time before the gate is for getting the commitment mined."""
    first, gate = plan_from(schedule, period), schedule.commit_by(period)
    return first + (gate - first) * 2 // 3


def step_deadline(schedule: Schedule, now: int) -> int:
    """Half of the shortest step is the most that may be spent on waiting for others."""
    return now + min(schedule.slot_seconds, STAGE_SECONDS) // 2
