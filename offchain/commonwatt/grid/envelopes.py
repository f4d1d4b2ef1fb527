"""The operator's side of operating envelopes: caps under which every limit holds.

Two cases are solved for a slot. In the export case every inverter stands at its cap, and only a
cautious part of the load is there. In the import case the load has risen and the sun has faded.
"""

from collections.abc import Callable

import numpy as np

from commonwatt.grid.power_flow import PowerFlow
from commonwatt.model.envelope import ABSORB, BOOST, SHED, WANTED, Envelopes, Requests, at_stance
from commonwatt.model.envelope import leeway as fixed
from commonwatt.model.units import MAX_WH, Bools, Floats, Ints

# Batteries make way for this much more than the last slot's exports, as the sun may still rise.
_HEADROOM = 1.05
# Five homes may jump together, but many do not: rises add as a root of squares, times this.
_COINCIDENCE = 5**0.5
# Of what rooms need to stay in their band, this part is counted on.
_SURE_ROOMS = 0.9
# The distance kept from each limit, for rounding to whole Wh and for other solvers' last digits.
_MARGIN = 1e-4
# A level of 1 caps each exporter at what it could export. From there to 2 the room that is left
# is shared out, and grows by a factor of e this many times.
_GROWTH = 14
# This part of that room is shared equally, so that a roof with no past gets some.
_EQUAL_PART = 0.3
_SECTIONS, _ROUNDS = 8, 5
# Room is kept for the excess that a clear sky would bring within this share of a day.
_ROOM_DAYS = 2 / 3

_Test = Callable[[Requests, Floats, Ints], Bools]
"""Whether each case holds at a value. The last argument is the slot that each case is of."""


class Allocator:
    def __init__(
        self, flow: PowerFlow, slot_seconds: int, grid_range_wh: tuple[float, float]
    ) -> None:
        """`grid_range_wh` bounds the sum of all meters."""
        self._flow, self._seconds, self._range_wh = flow, slot_seconds, grid_range_wh
        nothing = np.zeros(len(flow.network.connection_node), np.complex128)
        idle, drawing = flow.solve(np.stack((nothing, nothing + 10))).sent_w
        self._outward = np.sign(np.round(np.nan_to_num(drawing - idle), 1))
        """[branch]: the sign of its flow when members draw, or 0 if it carries none of that."""

    def grant(self, asked: Requests, enough_wh: Ints | None = None) -> Envelopes:
        """A run passes what each member is about to export as `enough_wh`. That changes no
        outcome: it saves the search for caps that nobody will reach."""
        members, slots = asked.last_wh.shape
        granted = Envelopes(
            np.full((members, slots), float(WANTED)),
            np.ones(slots),
            np.full((members, slots), MAX_WH),
        )
        tight = np.arange(slots) if enough_wh is None else self._tight(asked, enough_wh)
        if len(tight):
            found = self._search(asked.at(tight))
            for whole, part in zip(vars(granted).values(), vars(found).values(), strict=True):
                whole[..., tight] = part
        return granted

    def room_wh(self, clear_wh: Ints, has_inverter: Bools) -> Ints:
        """[slot of a day]: the room that all batteries together should have as it starts.

        `clear_wh` is each meter under a clear sky, [member, slot of that day].
        """
        day, peak_wh = clear_wh.shape[1], clear_wh.min(axis=1, keepdims=True)
        if not len(self._tight(_idle(peak_wh, has_inverter), 0 * peak_wh)):
            return np.zeros(day, np.int64)
        asked, excess_wh = _idle(clear_wh, has_inverter), np.zeros(day)
        if len(tight := self._tight(asked, 0 * clear_wh)):
            asked = asked.at(tight)
            wanted_wh = _HEADROOM * _could_wh(asked, 0.0).sum(axis=0)
            excess_wh[tight] = (wanted_wh - self._caps_wh(asked, 0.0).sum(axis=0)).clip(min=0)
        ahead = np.arange(day)[:, None] + np.arange(round(_ROOM_DAYS * day))
        return np.asarray(np.rint(excess_wh[ahead % day].sum(axis=1)), np.int64)

    def standing_caps_wh(self, clear_wh: Ints, has_inverter: Bools) -> Ints:
        """[member]: caps that hold at any time, with no load at all and every device at rest."""
        peak_wh = clear_wh.min(axis=1, initial=0, keepdims=True)
        return self._caps_wh(_idle(peak_wh, has_inverter), 0.0)[:, 0]

    def charger_share(self, chargers_wh: Ints) -> float:
        """The share of their power at which all members' chargers can run at once, with no other
        load."""
        idle = _idle(0 * chargers_wh[:, None], np.zeros(len(chargers_wh), np.bool_))

        def fits(cases: Requests, share: Floats, of: Ints) -> Bools:
            return self._carries(cases, np.outer(chargers_wh, share), 1)

        return float(_furthest(idle, fits, 0, 1)[0]) if chargers_wh.any() else 1.0

    def _search(self, asked: Requests) -> Envelopes:
        stance = asked.stances(self._stance(asked))
        load_wh, rooms_wh = at_stance(asked.leeway_wh, stance), at_stance(asked.rooms_wh, stance)
        cap_wh = np.where(asked.has_inverter, self._caps_wh(asked, load_wh), MAX_WH)

        def rooms_fit(cases: Requests, spare: Floats, of: Ints) -> Bools:
            capped_wh = rooms_wh[:, of] + spare * (cases.rated_wh - rooms_wh[:, of])
            net_wh = _most_wh(cases) + load_wh[:, of] + capped_wh
            # What an inverter has to cut feeds no room.
            return self._carries(cases, np.maximum(net_wh, -cap_wh[:, of]), 1)

        spare = (
            _furthest(asked, rooms_fit, 0, 1) if asked.rated_wh.any() else np.ones_like(stance[0])
        )
        return Envelopes(stance, spare, cap_wh)

    def _stance(self, asked: Requests) -> Floats:
        """The nearest to WANTED at which the least is cut and the import case holds."""

        def exports_fit(cases: Requests, stance: Floats | float, part: Floats | float) -> Bools:
            load_wh = at_stance(cases.leeway_wh, cases.stances(stance))
            cap_wh = part * _could_wh(cases, load_wh)
            return self._carries(cases, _least_wh(cases, load_wh, cap_wh), -1)

        def imports_fit(cases: Requests, stance: Floats, of: Ints) -> Bools:
            load_wh = at_stance(cases.leeway_wh + cases.rooms_wh, cases.stances(stance))
            return self._carries(cases, _most_wh(cases) + load_wh, 1)

        best = _furthest(asked, lambda one, part, of: exports_fit(one, ABSORB, part), 0, _HEADROOM)
        # No battery is called on for the last percent, where it hardly reaches the broken limit.
        best = np.where(best < _HEADROOM, 0.99 * best, best)
        stance = _furthest(
            asked, lambda one, at, of: exports_fit(one, at, best[of]), ABSORB, WANTED
        )
        carried = _furthest(asked, imports_fit, BOOST, stance)
        if (carried < stance).any():
            # Where no stance suits both cases, each is missed by as much.
            least = _furthest(asked, lambda one, at, of: exports_fit(one, at, 0), stance, BOOST)
            carried = np.maximum(carried, (carried + least) / 2)
        return carried

    def _caps_wh(self, asked: Requests, load_wh: Floats | float) -> Ints:
        loads_wh = load_wh + np.zeros(asked.last_wh.shape)
        could_wh = _could_wh(asked, loads_wh)
        unit_wh = _unit_wh(asked, could_wh)

        def fits(cases: Requests, level: Floats, of: Ints) -> Bools:
            cap_wh = _at_level(could_wh[:, of], unit_wh[:, of], level)
            return self._carries(cases, _least_wh(cases, loads_wh[:, of], cap_wh), -1)

        return _at_level(could_wh, unit_wh, _furthest(asked, fits, 0, 2)).astype(np.int64)

    def _tight(self, asked: Requests, enough_wh: Ints) -> Ints:
        """The slots in which an envelope may change anything."""
        load_wh = asked.leeway_wh[WANTED]
        could_wh = _could_wh(asked, load_wh)
        unit_wh = _unit_wh(asked, could_wh)
        lacking = ((enough_wh + 1 - could_wh) / np.maximum(unit_wh, 1e-9) * asked.has_inverter).max(
            0
        )
        cap_wh = _HEADROOM * (could_wh + lacking.clip(min=0) * unit_wh)
        cases = (
            (_least_wh(asked, asked.leeway_wh[SHED], cap_wh), -1),
            (_most_wh(asked) + load_wh + asked.rated_wh, 1),
        )
        tight = np.zeros(load_wh.shape[1], np.bool_)
        for net_wh, side in cases:
            # Most feeders carry even every member's worst slot at once.
            worst_wh = side * (side * net_wh).max(axis=1, keepdims=True)
            if (
                asked.reactive_varh.any()
                or not self._carries(asked.at(slice(1)), worst_wh, side)[0]
            ):
                tight |= ~self._carries(asked, net_wh, side)
        return np.flatnonzero(tight)

    def _carries(self, cases: Requests, net_wh: Floats, side: int) -> Bools:
        """[case]: whether the limits hold that import (1) or export (−1) strains."""
        flow, network, end = self._flow, self._flow.network, int(side < 0)
        flows = flow.solve(flow.metered_va(net_wh.T, cases.reactive_varh.T, self._seconds))
        off_voltage = side * (network.voltage_limits[:, end] - flows.voltage_pu) > -_MARGIN / 10
        overloaded = flows.loading > network.max_loading - _MARGIN
        overloaded &= side * self._outward * flows.sent_w > 0
        # Each device may round its load by a Wh.
        beyond = side * (net_wh.sum(axis=0) - self._range_wh[1 - end]) > -len(net_wh)
        return np.asarray(
            flows.converged & ~(off_voltage.any(axis=1) | overloaded.any(axis=1) | beyond)
        )


def _furthest(asked: Requests, holds: _Test, start: Floats | float, end: Floats | float) -> Floats:
    """[slot]: the value furthest from `start` towards `end` that holds, or else `start`."""
    slots = np.arange(asked.last_wh.shape[1])
    found = end + np.zeros(len(slots))
    failing = slots[~holds(asked, found, slots)]
    if len(failing):
        near = (start + np.zeros(len(slots)))[failing]
        step, of = found[failing] - near, np.repeat(failing, _SECTIONS - 1)
        cases = asked.at(of)
        for _ in range(_ROUNDS):
            step = step / _SECTIONS
            tried = near[:, None] + step[:, None] * np.arange(1, _SECTIONS)
            held = holds(cases, tried.ravel(), of).reshape(tried.shape)
            near = near + step * held.cumprod(axis=1).sum(axis=1)
        found[failing] = near
    return np.asarray(found)


def _could_wh(asked: Requests, load_wh: Floats | Ints | float) -> Floats:
    """What each inverter would export beside these loads, with the last slot's sun."""
    return np.asarray(np.maximum(-asked.last_wh - load_wh, 0.0) * asked.has_inverter)


def _unit_wh(asked: Requests, could_wh: Floats) -> Floats:
    """Each inverter's part of the first step of room beyond what it could export."""
    size_wh, inverters = (
        np.maximum(could_wh, asked.peak_wh) * asked.has_inverter,
        asked.has_inverter,
    )
    equal_wh = (size_wh.sum(axis=0) + 1000) / np.maximum(inverters.sum(axis=0), 1) * inverters
    return np.asarray(((1 - _EQUAL_PART) * size_wh + _EQUAL_PART * equal_wh) / 100)


def _at_level(could_wh: Floats, unit_wh: Floats, level: Floats) -> Floats:
    beyond_wh = unit_wh * np.expm1(_GROWTH * np.maximum(level - 1, 0))
    return np.asarray(np.floor(np.minimum(could_wh * np.minimum(level, 1) + beyond_wh, MAX_WH)))


def _least_wh(asked: Requests, load_wh: Floats | Ints, cap_wh: Floats) -> Floats:
    """The meters in the export case. An inverter cannot cut what a device feeds."""
    net_wh = asked.least_wh + load_wh + _SURE_ROOMS * asked.rooms_wh[SHED]
    return np.asarray(np.where(asked.has_inverter, np.minimum(net_wh, -cap_wh), net_wh))


def _most_wh(asked: Requests) -> Floats:
    """The meters in the import case, before devices. One cloud darkens every roof."""
    own_wh = asked.rise_wh * (asked.last_wh >= 0.0)
    together = _COINCIDENCE * np.linalg.norm(own_wh, axis=0) / np.maximum(own_wh.sum(axis=0), 1)
    return np.asarray(asked.last_wh + asked.rise_wh - own_wh * (1 - np.minimum(together, 1)))


def _idle(net_wh: Ints, has_inverter: Bools) -> Requests:
    """Of members with these meters and no devices."""
    inverter, none = np.broadcast_to(has_inverter[:, None], net_wh.shape), np.zeros_like(net_wh)
    least_wh = np.where(inverter, 0, np.minimum(net_wh, net_wh // 2))
    return Requests(
        net_wh, least_wh, none, none, inverter, fixed(none), fixed(none), none, none, none
    )
