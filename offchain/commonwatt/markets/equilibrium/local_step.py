"""A household's quadratic programme of one round, solved exactly without a general solver.

At a given price of energy inside the home, each source supplies along a ramp. So a slot's whole
supply is a rising polyline, and the price that meets the load is read off it. A battery ties the
slots together through one more price, the value of its charge, which changes only when it is full
or empty. One pass forwards and one back find that value.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from commonwatt.model.units import Floats, Ints

IMPORT, EXPORT, GENERATOR, FIRST_LINK = range(4)
# Stands in for a vertical stretch of a polyline, in currency per kWh.
_NARROW = 1e-10


class Ramps(NamedTuple):
    """At a price, each source supplies `clip((price − start) × slope, least, most)`."""

    start: Floats
    """[source, slot]"""
    slope: Floats
    """[source]"""
    least_kwh: Floats
    """[source, slot]"""
    most_kwh: Floats
    fee: Floats
    """[slot]: on the net purchase over all links."""


class BatteryStep(NamedTuple):
    """A battery, which pays `stiffness / 2 × (load − last load)²` for changing its mind."""

    capacity_kwh: float
    power_kwh: float
    efficiency: float
    initial_kwh: float
    final_kwh: float
    stiffness: float
    side: Floats
    """[slot]: 1 if it may only draw, −1 if it may only feed, else 0."""


@njit(cache=True)
def best_response(
    ramps: Ramps, load_kwh: Floats, store: BatteryStep, last_stored_kwh: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each source's supply, [source, slot], the battery's load, and its gain in charge."""
    sources, slots = ramps.start.shape
    prices = np.empty((slots, 4 * sources + 6))
    supplies = np.empty_like(prices)
    knots = np.empty(slots, np.int64)
    idle_prices = np.empty(slots)
    for slot in range(slots):
        knots[slot], idle_prices[slot] = _supply_line(ramps, slot, prices[slot], supplies[slot])
        for knot in range(knots[slot]):
            supplies[slot, knot] -= load_kwh[slot]

    stored_kwh, gain_kwh = np.zeros(slots), np.zeros(slots)
    if store.power_kwh > 0:
        lines = np.empty((slots, 3, 2 * prices.shape[1] + 8))
        corners = np.empty(slots, np.int64)
        for slot in range(slots):
            at, spare = prices[slot, : knots[slot]], supplies[slot, : knots[slot]]
            corners[slot] = _charge_line(at, spare, store, slot, last_stored_kwh, lines[slot])
        value = _value_of_charge(lines, corners, store)
        for slot in range(slots):
            right = np.searchsorted(lines[slot, 0, : corners[slot]], value[slot])
            gain_kwh[slot] = _before(lines[slot], 1, corners[slot], right, value[slot])
            stored_kwh[slot] = _before(lines[slot], 2, corners[slot], right, value[slot])

    supply_kwh = np.empty((sources, slots))
    for slot in range(slots):
        price = _along(supplies[slot, : knots[slot]], prices[slot, : knots[slot]], stored_kwh[slot])
        offered = min(max(idle_prices[slot], price - ramps.fee[slot]), price)
        for source in range(sources):
            paid = price if source < FIRST_LINK else offered
            supply_kwh[source, slot] = _supply(ramps, slot, source, source + 1, paid)
    return supply_kwh, stored_kwh, gain_kwh


@njit(cache=True, inline="always")
def _supply(ramps: Ramps, slot: int, first: int, stop: int, price: float) -> float:
    total = 0.0
    for source in range(first, stop):
        free = (price - ramps.start[source, slot]) * ramps.slope[source]
        total += min(max(free, ramps.least_kwh[source, slot]), ramps.most_kwh[source, slot])
    return total


@njit(cache=True)
def _along(xs: Floats, ys: Floats, x: float) -> float:
    """A polyline's value, its end pieces extended."""
    right = 1
    while right < len(xs) - 1 and xs[right] < x:
        right += 1
    width = xs[right] - xs[right - 1]
    if width <= 0:
        return float(ys[right])
    return float(ys[right - 1] + (ys[right] - ys[right - 1]) * (x - xs[right - 1]) / width)


@njit(cache=True, inline="always")
def _insert(knots: Floats, count: int, value: float) -> int:
    place = count
    while place > 0 and knots[place - 1] > value:
        knots[place] = knots[place - 1]
        place -= 1
    knots[place] = value
    return count + 1


@njit(cache=True, inline="always")
def _add_knots(
    ramps: Ramps, slot: int, first: int, stop: int, shift: float, knots: Floats, count: int
) -> int:
    for source in range(first, stop):
        least, most = ramps.least_kwh[source, slot], ramps.most_kwh[source, slot]
        if least < most:
            for bound in (least, most):
                if np.isfinite(bound):
                    knot = ramps.start[source, slot] + bound / ramps.slope[source]
                    count = _insert(knots, count, knot + shift)
    return count


@njit(cache=True)
def _supply_line(ramps: Ramps, slot: int, prices: Floats, supplies: Floats) -> tuple[int, float]:
    """Fill in the slot's polyline. Returns its knots, and the price at which trades net to zero."""
    sources, fee = len(ramps.slope), ramps.fee[slot]
    count = _add_knots(ramps, slot, 0, sources, 0.0, prices, 0)
    count = _insert(prices, count, prices[0] - 1)
    count = _insert(prices, count, prices[count - 1] + 1)
    idle = 0.0
    if fee > 0:
        for knot in range(count):
            supplies[knot] = _supply(ramps, slot, FIRST_LINK, sources, prices[knot])
        idle = _along(supplies[:count], prices[:count], 0.0)
        count = _add_knots(ramps, slot, FIRST_LINK, sources, fee, prices, count)
        for knot_price in (idle, idle + fee):
            count = _insert(prices, count, knot_price)
        count = _insert(prices, count, prices[0] - 1)
        count = _insert(prices, count, prices[count - 1] + 1)
    for knot in range(count):
        price = prices[knot]
        offered = min(max(idle, price - fee), price)
        supplies[knot] = _supply(ramps, slot, 0, FIRST_LINK, price)
        supplies[knot] += _supply(ramps, slot, FIRST_LINK, sources, offered)
    return count, idle


@njit(cache=True)
def _charge_line(
    prices: Floats,
    spare: Floats,
    store: BatteryStep,
    slot: int,
    last_stored_kwh: Floats,
    line: Floats,
) -> int:
    """Fill `line` with corners of (value of charge, gain in charge, load), and count them."""
    side, last_kwh = store.side[slot], last_stored_kwh[slot]
    least, most = -store.power_kwh * (side <= 0), store.power_kwh * (side >= 0)
    load = least
    cost = _along(spare, prices, load) + store.stiffness * (load - last_kwh)
    count = _add_corner(store, side, load, cost, line, 0)
    for knot in range(len(prices) + 1):
        if knot == len(prices):
            next_load, price = most, _along(spare, prices, most)
        elif least <= spare[knot] <= most:
            next_load, price = spare[knot], prices[knot]
        else:
            continue
        next_cost = max(price + store.stiffness * (next_load - last_kwh), cost)
        # The losses bend the line where the load, or its cost, changes sign.
        while load * next_load < 0 or cost * next_cost < 0:
            to_rest = load / (load - next_load) if load * next_load < 0 else 2.0
            to_free = cost / (cost - next_cost) if cost * next_cost < 0 else 2.0
            load = 0.0 if to_rest <= to_free else load + to_free * (next_load - load)
            cost = 0.0 if to_free <= to_rest else cost + to_rest * (next_cost - cost)
            count = _add_corner(store, side, load, cost, line, count)
        load, cost = next_load, next_cost
        count = _add_corner(store, side, load, cost, line, count)
    return count


@njit(cache=True)
def _add_corner(
    store: BatteryStep, side: float, load: float, cost: float, line: Floats, count: int
) -> int:
    """Where energy costs less than nothing, a battery on no side wastes all that it can."""
    efficiency = store.efficiency
    if side == 0 and cost <= 0:
        mean, loss = (1 / efficiency + efficiency) / 2, (1 / efficiency - efficiency) / 2
        gain = load * mean - store.power_kwh * loss
        count = _append(line, count, cost / mean - _NARROW, gain, load)
    if side < 0 or (side == 0 and cost >= 0 and load <= 0):
        count = _append(line, count, cost * efficiency, load / efficiency, load)
    if side > 0 or (side == 0 and cost >= 0 and load >= 0):
        count = _append(line, count, cost / efficiency, load * efficiency, load)
    return count


@njit(cache=True, inline="always")
def _append(line: Floats, count: int, value: float, gain: float, load: float) -> int:
    if count and value <= line[0, count - 1]:
        return count
    line[0, count], line[1, count], line[2, count] = value, gain, load
    return count + 1


@njit(cache=True)
def _value_of_charge(lines: Floats, corners: Ints, store: BatteryStep) -> Floats:
    """The charge after each slot is a polyline in the value, cut off at empty and at full."""
    slots = len(lines)
    so_far = np.empty((2, corners.sum() + 2 * slots + 2))
    summed = np.empty_like(so_far)
    so_far[0, 0], so_far[1, 0], count = 0.0, store.initial_kwh, 1
    empty_at, full_at = np.full(slots, -np.inf), np.full(slots, np.inf)
    for slot in range(slots):
        count = _add_lines(so_far, count, lines[slot], corners[slot], summed)
        worths, charges = summed[0, :count], summed[1, :count]
        least = store.final_kwh if slot == slots - 1 else 0.0
        kept = 0
        if charges[0] < least:
            empty_at[slot] = _along(charges, worths, min(least, charges[-1]))
            so_far[0, 0], so_far[1, 0], kept = empty_at[slot], least, 1
        if charges[-1] > store.capacity_kwh:
            full_at[slot] = _along(charges, worths, max(store.capacity_kwh, charges[0]))
        for corner in range(count):
            if empty_at[slot] < worths[corner] < full_at[slot]:
                so_far[0, kept], so_far[1, kept] = worths[corner], charges[corner]
                kept += 1
        if charges[-1] > store.capacity_kwh:
            so_far[0, kept], so_far[1, kept] = full_at[slot], store.capacity_kwh
            kept += 1
        count = kept

    value = np.empty(slots)
    later = 0.0
    for slot in range(slots - 1, -1, -1):
        later = value[slot] = min(max(later, empty_at[slot]), full_at[slot])
    return value


@njit(cache=True)
def _add_lines(one: Floats, ones: int, other: Floats, others: int, summed: Floats) -> int:
    """Add two polylines that stay level beyond their ends. Rows 0 and 1 hold x and y."""
    at_one = at_other = 0
    while at_one < ones or at_other < others:
        place = at_one + at_other
        if at_other == others or (at_one < ones and one[0, at_one] <= other[0, at_other]):
            x = one[0, at_one]
            y = one[1, at_one] + _before(other, 1, others, at_other, x)
            at_one += 1
        else:
            x = other[0, at_other]
            y = other[1, at_other] + _before(one, 1, ones, at_one, x)
            at_other += 1
        summed[0, place], summed[1, place] = x, y
    return ones + others


@njit(cache=True, inline="always")
def _before(line: Floats, row: int, count: int, right: int, x: float) -> float:
    """A row's value at an `x` that lies just before the corner `right`."""
    if right == 0 or right == count:
        return float(line[row, min(right, count - 1)])
    width = line[0, right] - line[0, right - 1]
    back = (line[0, right] - x) / width if width > 0 else 0.0
    return float(line[row, right] - back * (line[row, right] - line[row, right - 1]))
