"""How long each interval is: by the file's word, or by the distance between its stamps."""

import numpy as np

from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.zones import local_text
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Bools, Ints

LONGEST_SECONDS = 3600
DEFAULT_SECONDS = 900


def intervals(trace: Trace, clock: Clock, is_rate: bool) -> tuple[Ints, Ints]:
    """Each row's start and end. A rate, such as a power or a price, may be sampled unevenly."""
    instants = trace.instants
    if clock.source.stated.interval_minutes:
        seconds = np.full(len(instants), clock.source.stated.interval_minutes * 60)
    elif trace.seconds.any():
        seconds = _stated(trace, clock)
    else:
        seconds = _inferred(trace, clock, is_rate)
    return (instants - seconds, instants) if clock.at_end else (instants, instants + seconds)


def _stated(trace: Trace, clock: Clock) -> Ints:
    """Portals get the end wrong where the clocks change: such a row is as long as the last."""
    # An end may be the interval's last minute or its last second.
    seconds: Ints = trace.seconds + (trace.seconds % 60 == 59) + 60 * (trace.seconds % 300 == 240)
    sound = (seconds > 0) & (seconds <= LONGEST_SECONDS)
    if sound.all():
        return seconds
    if 2 * (seconds > 2 * LONGEST_SECONDS).sum() > len(seconds):
        raise _too_coarse(clock, int(np.median(seconds)))
    if not sound.any():
        return _inferred(trace, clock, is_rate=False)
    order = np.argsort(trace.instants, kind="stable")
    meets_next = np.append(np.diff(trace.instants[order]), -1) == seconds[order]
    seconds[order] = _carried(seconds[order], sound[order] | (meets_next & (seconds[order] > 0)))
    return seconds


def _inferred(trace: Trace, clock: Clock, is_rate: bool) -> Ints:
    stamps, places = np.unique(trace.instants, return_inverse=True)
    distances = np.diff(stamps)
    if not len(distances):
        if clock.usual_seconds is None:
            clock.source.assume("a lone value is taken to cover 15 minutes", "interval_minutes")
        return np.full(len(places), clock.usual_seconds or DEFAULT_SECONDS)
    shortest, common = int(distances.min()), int(np.gcd.reduce(distances))
    if common < min(shortest, 300):
        return _uneven(trace, stamps, clock, is_rate)[places]
    finest = int(np.gcd(common, clock.usual_seconds or 0))
    if finest > LONGEST_SECONDS:
        raise _too_coarse(clock, shortest)
    # Read backwards, an end stamp's interval is that of a start stamp.
    way = -1 if clock.at_end else 1
    seconds = _steps(distances[::way], finest, clock)[::way]
    _tell_of_change(stamps, seconds, clock)
    return seconds[places]


def _steps(distances: Ints, finest: int, clock: Clock) -> Ints:
    """A longer distance is a gap, unless it recurs often enough in a row to be a new step."""
    run_starts = np.flatnonzero(np.diff(distances, prepend=-1))
    run_lengths = np.diff(run_starts, append=len(distances))
    enough = 2 if clock.step_changes else min(8, max(3, len(distances) // 10))
    is_step = np.repeat(run_lengths >= enough, run_lengths) & (DAY_SECONDS % distances == 0)
    is_step = (is_step & (distances <= LONGEST_SECONDS)) | (distances == finest)
    if not is_step.any():
        return np.full(len(distances) + 1, finest)
    # A run that a gap has cut short still has the step of its neighbours.
    is_step |= distances == _carried(distances[::-1], is_step[::-1])[::-1]
    steps = _carried(distances, is_step)
    return np.append(np.minimum(steps, distances), steps[-1])


def _carried(values: Ints, sound: Bools) -> Ints:
    """Each unsound value replaced by the last sound one, or else by the first."""
    places = np.where(sound, np.arange(len(values)), sound.argmax())
    return values[np.maximum.accumulate(places)]


def _uneven(trace: Trace, stamps: Ints, clock: Clock, is_rate: bool) -> Ints:
    distances = np.diff(stamps)
    if not is_rate:
        stray = stamps[1 + np.flatnonzero(distances % 300)[0]]
        raise clock.source.error(
            f"{local_text(stray, clock.zone)} is off the step of the other rows: correct it, or if "
            f"the values are a register's, {clock.source.setting('cumulative = true')}",
            trace.lines[np.argmax(trace.instants == stray)],
        )
    clock.source.warn("its stamps are uneven: each value holds until the next, up to an hour")
    held = np.minimum(distances, LONGEST_SECONDS)
    typical = int(np.median(held))
    return np.insert(held, 0, typical) if clock.at_end else np.append(held, typical)


def _tell_of_change(stamps: Ints, seconds: Ints, clock: Clock) -> None:
    changes = np.flatnonzero(np.diff(seconds))
    if len(changes):
        old, new = seconds[changes[0] : changes[0] + 2] / 60
        when = local_text(stamps[changes[0] + (not clock.at_end)], clock.zone)
        again = f", and changes {len(changes) - 1} more time(s)" if len(changes) > 1 else ""
        clock.source.assume(
            f"its step goes from {old:g} to {new:g} minutes at {when}{again}", "interval_minutes"
        )


def _too_coarse(clock: Clock, seconds: int) -> InputError:
    return clock.source.error(
        f"its values are {seconds / 3600:g} hours apart: download values for each hour or finer, "
        f"or {clock.source.setting('interval_minutes')} to the time that each one covers",
        interval_minutes=Choice(f"{seconds // 60}, to spread each value evenly over its time"),
    )
