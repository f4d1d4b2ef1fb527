"""One household's part in the search. It does no I/O: its driver carries the messages."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple

import numpy as np

from commonwatt.markets.equilibrium.game import (
    BOUND_MARGIN_KWH,
    BatteryLimits,
    GameRules,
    Link,
    Prosumer,
    Strategy,
    links_of,
)
from commonwatt.markets.equilibrium.local_step import (
    EXPORT,
    FIRST_LINK,
    GENERATOR,
    IMPORT,
    BatteryStep,
    Ramps,
    best_response,
)
from commonwatt.markets.equilibrium.messages import Call, Offer, Report
from commonwatt.model.units import Floats

# Step sizes, in units of the search's stiffness. A change of trade weighs 1, and then convergence
# needs the steps of a link's price, and of the parts of the bounds, to stay below a half.
_DEVICE = 0.1
_GRID = 0.3
_LINK_PRICE = 0.49
_BOUND_SHIFT = 0.49

# As a share of the price scale. It must be above the unrest at which the search ends.
_CALM = 1e-3

_NO_STORAGE = BatteryLimits(0, 0, 1, 0, 0)


class Player:
    """Each round: `propose` on the coordinator's call, then `hear` the neighbours' offers."""

    def __init__(self, rules: GameRules, prosumer: Prosumer, links: Sequence[Link]) -> None:
        own_links = links_of(prosumer.member, links)
        self.member = prosumer.member
        self._rules, self._prosumer = rules, prosumer
        self._rows = {link.other(self.member): row for row, link in enumerate(own_links)}
        sizes = map(float, astuple(prosumer.storage or _NO_STORAGE))
        self._store = BatteryStep._make((*sizes, 0.0, np.zeros(rules.slots)))
        self._call: Call | None = None
        slots = rules.slots

        self._most_kwh = np.zeros((FIRST_LINK + len(own_links), slots))
        self._most_kwh[IMPORT] = np.inf
        self._most_kwh[GENERATOR] = prosumer.generation.max_kwh
        self._link_price = np.empty((len(own_links), slots))
        middle = (rules.import_price - rules.fee + rules.export_price) / 2
        for row, link in enumerate(own_links):
            self._most_kwh[FIRST_LINK + row] = np.where(rules.is_open, link.limit_kwh, 0)
            self._link_price[row] = middle if link.price is None else link.price
        self._least_kwh = -self._most_kwh
        self._least_kwh[:FIRST_LINK] = 0
        self._least_kwh[EXPORT] = -np.inf

        self._supply_kwh = np.zeros_like(self._most_kwh)
        self._stored_kwh = np.zeros(slots)
        self._grid_kwh = self._last_grid_kwh = prosumer.load_kwh
        self._gap_kwh = np.zeros_like(self._link_price)
        self._unrest = 0.0
        self._bound_price = np.zeros((2 * rules.is_bounded, slots))
        # Kept link by link, so that the sum over all households stays zero when one is closed.
        self._bound_shift_kwh = np.zeros((len(own_links), *self._bound_price.shape))

    @property
    def neighbours(self) -> tuple[int, ...]:
        """Whose offers it waits for in this round."""
        return tuple(self._rows)

    def introduce(self) -> Report:
        """The report of round 0: all its load on the grid."""
        return Report(self._grid_kwh, 0.0, 0.0)

    def propose(self, call: Call) -> dict[int, Offer]:
        """Solve its own programme at the present prices, and tell each neighbour its part."""
        if self._call is None or (call.members, call.cut) != (self._call.members, self._call.cut):
            self._close_links(call)
        self._call = call
        weight = self._weights(call)
        store = self._store._replace(stiffness=float(weight[GENERATOR]))
        supply_kwh, stored_kwh, gain_kwh = best_response(
            self._ramps(call, weight), self._prosumer.load_kwh, store, self._stored_kwh
        )
        self._unrest = max(
            float((np.abs(supply_kwh - self._supply_kwh) * weight[:, None]).max()),
            float(np.abs(stored_kwh - self._stored_kwh).max()) * store.stiffness,
        )
        self._supply_kwh, self._stored_kwh = supply_kwh, stored_kwh
        self._stop_waste(gain_kwh)
        self._last_grid_kwh = self._grid_kwh
        self._grid_kwh = supply_kwh[IMPORT] + supply_kwh[EXPORT]
        return {
            other: Offer(supply_kwh[FIRST_LINK + row], self._bound_price)
            for other, row in self._rows.items()
        }

    def hear(self, offers: Mapping[int, Offer]) -> Report:
        """Move the prices by the offers that came in time. A malformed one counts as lost."""
        call = self._call
        assert call is not None, "propose comes first"
        heard = {sender: offer for sender, offer in offers.items() if self._fits(sender, offer)}
        gap_kwh = np.zeros_like(self._gap_kwh)
        for sender, offer in heard.items():
            gap_kwh[self._rows[sender]] = offer.bought_kwh
        gap_kwh += self._supply_kwh[FIRST_LINK:]
        self._link_price += _LINK_PRICE * call.stiffness * (2 * gap_kwh - self._gap_kwh)
        self._gap_kwh = gap_kwh
        if len(self._bound_price):
            self._move_bound_price(call, heard)
        unheard = tuple(other for other in self._rows if other not in heard)
        gap = float(np.abs(gap_kwh).sum(axis=0).max()) / 2
        return Report(self._grid_kwh, gap, self._unrest, unheard)

    def strategy(self) -> Strategy:
        """Its plan with every trade met halfway, so that both ends hold the same figure."""
        return Strategy(
            self._supply_kwh[GENERATOR],
            self._stored_kwh,
            self._grid_kwh + self._gap_kwh.sum(axis=0) / 2,
            self._supply_kwh[FIRST_LINK:] - self._gap_kwh / 2,
            self._link_price,
        )

    def _fits(self, sender: int, offer: Offer) -> bool:
        bounds_fit = (
            not len(self._bound_price) or offer.bound_price.shape == self._bound_price.shape
        )
        return sender in self._rows and len(offer.bought_kwh) == self._rules.slots and bounds_fit

    def _weights(self, call: Call) -> Floats:
        """For each source, what it pays for changing its mind: `weight / 2 × change²`."""
        weight = np.full(len(self._supply_kwh), call.stiffness)
        # All answer the price of the aggregate load at once, so each must take a smaller step.
        crowding = self._rules.tie_line * (len(call.members) + 1) / 2
        weight[IMPORT] = weight[EXPORT] = _GRID * call.stiffness + crowding
        weight[GENERATOR] = _DEVICE * call.stiffness
        return weight

    def _ramps(self, call: Call, weight: Floats) -> Ramps:
        rules, unit = self._rules, self._prosumer.generation
        felt_kwh = call.aggregate_kwh if rules.wardrop else call.aggregate_kwh + self._grid_kwh
        surcharge = rules.tie_line * felt_kwh - weight[IMPORT] * self._grid_kwh
        if len(self._bound_price):
            surcharge += self._bound_price[0] - self._bound_price[1]
        start = self._supply_kwh * -weight[:, None]
        start[IMPORT] = rules.import_price + surcharge
        start[EXPORT] = rules.export_price + surcharge
        start[GENERATOR] += unit.linear
        start[FIRST_LINK:] += self._link_price
        slope = 1 / weight
        slope[GENERATOR] = 1 / (weight[GENERATOR] + 2 * unit.quadratic)
        return Ramps(start, slope, self._least_kwh, self._most_kwh, rules.fee)

    def _stop_waste(self, gain_kwh: Floats) -> None:
        """Once nearly at rest, hold each wasteful slot to one side. That stirs it up again."""
        storage, calm = self._prosumer.storage, _CALM * self._rules.price_scale
        if storage and self._unrest < calm:
            sides = storage.sides(self._stored_kwh, gain_kwh)
            if sides.any():
                self._store.side[:] += sides
                self._unrest = calm

    def _close_links(self, call: Call) -> None:
        for other in self.neighbours:
            if other not in call.members or tuple(sorted((self.member, other))) in call.cut:
                row = self._rows.pop(other)
                self._least_kwh[FIRST_LINK + row] = self._most_kwh[FIRST_LINK + row] = 0
                self._gap_kwh[row] = self._bound_shift_kwh[row] = 0

    def _move_bound_price(self, call: Call, offers: Mapping[int, Offer]) -> None:
        """Price its part of the bounds, and yield some to neighbours who price them higher."""
        rules, own = self._rules, self._bound_price
        apart = np.zeros_like(self._bound_shift_kwh)
        for sender, offer in offers.items():
            apart[self._rows[sender]] = own - offer.bound_price
        step = call.stiffness / (len(self._rows) + 2 / _GRID)
        shift_kwh = _BOUND_SHIFT / call.stiffness * apart
        relief_kwh = (self._bound_shift_kwh + 2 * shift_kwh).sum(axis=0)
        self._bound_shift_kwh += shift_kwh
        grid_kwh = 2 * self._grid_kwh - self._last_grid_kwh
        part_kwh = np.array([[rules.grid_max_kwh], [-rules.grid_min_kwh]]) / len(call.members)
        excess_kwh = np.array([grid_kwh, -grid_kwh]) - (part_kwh - BOUND_MARGIN_KWH) - relief_kwh
        self._bound_price = np.maximum(own + step * excess_kwh, 0)
        moved = np.abs(self._bound_price - own).max(initial=np.abs(apart).max(initial=0))
        self._unrest = max(self._unrest, float(moved))
