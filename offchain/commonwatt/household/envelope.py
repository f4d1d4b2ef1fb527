"""A household's side of operating envelopes: what it asks for, and how its devices obey."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from commonwatt.household.context import Context
from commonwatt.household.forecast import MEMORY_DAYS
from commonwatt.household.messages import Body, Stream
from commonwatt.household.plan import Delivery
from commonwatt.ledger.state.fields import SignedWh, Wh
from commonwatt.model.envelope import (
    ABSORB,
    HOLD,
    MOST_URGENT,
    SHED,
    WANTED,
    Requests,
    at_stance,
    leeway,
)
from commonwatt.model.units import MAX_WH, Bools, Floats, Ints

# Of the least load of the last days at about this time, this part is counted on. The least of
# a few readings says little, so the part shrinks with fewer than a week of hourly slots gives.
_SURE_PART, _SURE_READINGS = 0.5, 3 * MEMORY_DAYS
# An export that nobody can cap is taken to reach this much of its recent peak.
_UNCAPPED_PEAK = 1.1
# However steady a meter has been, it may rise by this part of its last reading.
_LEAST_RISE = 0.3
# And by this much more where the last slot has no reading, or no earlier day has one at this time.
_BLIND_RISE_W = 1000

_Leeway = Annotated[list[SignedWh], Field(min_length=ABSORB + 1, max_length=ABSORB + 1)]


class Request(Body):
    """One member's slot of `Requests`, and what the operator needs once a day."""

    last_wh: SignedWh = 0
    least_wh: SignedWh = 0
    rise_wh: Wh = 0
    peak_wh: Wh = 0
    has_inverter: bool = False
    leeway_wh: _Leeway = [0] * (ABSORB + 1)
    rooms_wh: _Leeway = [0] * (ABSORB + 1)
    rated_wh: Wh = 0
    reactive_varh: SignedWh = 0
    urgency: Annotated[int, Field(ge=0, le=MOST_URGENT)] = 0
    clear_wh: list[SignedWh] = Field(default_factory=list)
    """The meter under a clear sky, by slot of the day."""
    chargers_wh: Wh = 0
    """The most that its chargers draw in a slot."""

    @classmethod
    def of(cls, own: Requests, clear_wh: Ints, chargers_wh: Ints) -> Self:
        stated = {name: array[..., 0, 0] for name, array in vars(own).items()}
        stated |= {"clear_wh": clear_wh[0], "chargers_wh": chargers_wh[0]}
        return cls(**{name: wh.clip(-MAX_WH, MAX_WH).tolist() for name, wh in stated.items()})

    def in_silence(self, standing_cap_wh: int) -> "Request":
        """What to count on of a member that last said this, and now says nothing."""
        peak_wh = min(round(-_UNCAPPED_PEAK * min([0, *self.clear_wh])), MAX_WH)
        least_wh = -min(peak_wh, standing_cap_wh)
        return Request(last_wh=max(self.last_wh, 0), least_wh=least_wh, rise_wh=self.rise_wh)


class Envelope(Body):
    """A slot of `Envelopes`. Stances and caps run over the members."""

    stance: list[Annotated[float, Field(ge=0, le=ABSORB)]]
    spare: Annotated[float, Field(ge=0, le=1)]
    export_cap_wh: list[Wh]
    standing_cap_wh: list[Wh]
    """For any later slot in which no envelope arrives."""
    room_wh: list[Annotated[int, Field(ge=0, le=2**40)]]
    """What all batteries together should keep free, by slot of the day. It may be empty."""
    charger_share: Annotated[float, Field(ge=0, le=1)]

    def covers(self, member: int) -> bool:
        return member < min(len(self.stance), len(self.export_cap_wh), len(self.standing_cap_wh))


REQUEST = Stream("request", Request)
ENVELOPE = Stream("envelope", Envelope)


@dataclass(frozen=True)
class Past:
    """What the own meters say of some slots, each from those before it. Arrays are [row, slot]."""

    last_wh: Ints
    least_wh: Ints
    rise_wh: Ints
    peak_wh: Ints

    @classmethod
    def of(cls, context: Context, slots: slice, planned_wh: Ints, has_inverter: Bools) -> Self:
        """`planned_wh` stands in where neither of the two slots before has a reading."""
        day, count = context.timeline.slots_per_day, slots.stop - slots.start
        hour = max(day // 24, 1)
        depth = MEMORY_DAYS * day + hour
        past_wh = context.undisturbed_wh(slots.start - depth - 1, slots.stop - 1)
        values, rises = past_wh[:, 1:], np.diff(past_wh)

        def extreme(pick: np.ufunc, of: Floats) -> Floats:
            """Within the last hour, and within an hour of this time on the last days."""
            days = (of[:, at * day : at * day + count + 2 * hour] for at in range(MEMORY_DAYS))
            by_time = reduce(pick, days)
            near = [by_time[:, at : at + count] for at in range(2 * hour + 1)]
            near += [of[:, depth - lag : depth - lag + count] for lag in range(1, hour + 1)]
            return np.asarray(np.nan_to_num(reduce(pick, near)))

        last_wh, lowest_wh = values[:, -count:], extreme(np.fmin, values)
        days_wh = (values[:, hour + at * day :][:, :count] for at in range(MEMORY_DAYS))
        known_days = np.sum([~np.isnan(wh) for wh in days_wh], axis=0)
        is_blind = np.isnan(last_wh) | (known_days == 0)
        blind_wh = is_blind * _BLIND_RISE_W * context.timeline.slot_hours
        for stand_in_wh in (values[:, -count - 1 : -1], planned_wh):
            last_wh = np.where(np.isnan(last_wh), stand_in_wh, last_wh)
        peak_wh = np.maximum(-lowest_wh, 0)
        hour_wh = (values[:, depth - lag :][:, :count] for lag in range(1, hour + 1))
        readings = sum((~np.isnan(wh) for wh in hour_wh), known_days * (2 * hour + 1))
        least_wh = _SURE_PART * np.minimum(readings / _SURE_READINGS, 1) * (lowest_wh + peak_wh)
        least_wh -= _UNCAPPED_PEAK * peak_wh * ~has_inverter[:, None]
        rise_wh = np.maximum(extreme(np.fmax, rises), _LEAST_RISE * np.abs(last_wh) + blind_wh)
        return cls(*(wh.astype(np.int64) for wh in (last_wh, least_wh, rise_wh, peak_wh)))


def clear_sky_wh(context: Context, slot: int) -> Ints:
    """[row, slot of the day]: the least that each meter showed then, in the week before `slot`.

    Days count from the market's start.
    """
    day = context.timeline.slots_per_day
    past_wh = context.undisturbed_wh(slot - MEMORY_DAYS * day, slot)
    least_wh = np.nan_to_num(np.fmin.reduce(past_wh.reshape(-1, MEMORY_DAYS, day), axis=1))
    return np.asarray(np.roll(least_wh, slot - context.span.start, axis=1), np.int64)


def chargers_wh(context: Context) -> Ints:
    """[row]: the most that its chargers draw in a slot."""
    summed_wh = np.zeros(len(context.members), np.int64)
    for device in context.devices.values():
        np.add.at(summed_wh, device.rows, device.chargers_wh)
    return summed_wh


def make_requests(
    context: Context,
    delivery: Delivery,
    past: Past,
    has_inverter: Bools,
    leeways: Mapping[str, Ints],
) -> Requests:
    """`past` runs over the delivery's slots, and `leeways` are by kind of device."""
    slots, points = delivery.slots, delivery.plan.set_points
    enrolled, none = delivery.period.enrolled[:, slots], np.zeros_like(past.last_wh)
    steady_wh, staged_wh, rated_wh = leeway(none), leeway(none), none
    urgency = none.copy()
    for name, leeway_wh in leeways.items():
        device = context.devices[name]
        if (own_urgency := device.urgency(delivery)) is not None:
            np.maximum.at(urgency, device.rows, own_urgency)
        summed_wh = leeway(none)
        for unit, row in enumerate(device.rows):
            summed_wh[:, row] += leeway_wh[:, unit]
        if device.is_staged:
            rated_wh = rated_wh + summed_wh[ABSORB]
            staged_wh += np.minimum(summed_wh, summed_wh[WANTED])
        else:
            steady_wh += summed_wh
    own: tuple[Any, ...] = (
        *vars(past).values(),
        has_inverter[:, None] & enrolled,
        *(steady_wh, staged_wh, rated_wh),
        points.reactive_varh[:, slots] if points else none,
        urgency,
    )
    return Requests(*(own if enrolled.all() else (array * enrolled for array in own)))


def obey(
    context: Context, slot: Delivery, leeways: Mapping[str, Ints], stance: Floats, spare: float
) -> None:
    """Hold the devices to one slot's envelope. `stance` is by row."""
    for name, leeway_wh in leeways.items():
        device = context.devices[name]
        own = stance[device.rows, None]
        if device.is_staged:
            load_wh = at_stance(leeway_wh, np.minimum(own, WANTED))
            device.confine(slot, (load_wh + spare * (leeway_wh[ABSORB] - load_wh)).astype(np.int64))
        elif (own != WANTED).any():
            device.confine(slot, np.rint(at_stance(leeway_wh, own)).astype(np.int64))


def fall_back(context: Context, slot: Delivery, leeways: Mapping[str, Ints]) -> None:
    """Without an envelope no device feeds, and none draws what can wait."""
    for name, leeway_wh in leeways.items():
        context.devices[name].confine(slot, leeway_wh[SHED] + leeway_wh[HOLD] - leeway_wh[WANTED])
