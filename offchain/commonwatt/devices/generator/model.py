"""A dispatchable generator, as its owner sees it."""

from dataclasses import dataclass
from typing import Self

from commonwatt.inputs.settings.grid import GeneratorSettings
from commonwatt.model.dispatch import Bid, CostCurve
from commonwatt.model.units import NANO, to_micro


@dataclass(frozen=True)
class Generator:
    """Every amount is for one slot."""

    member: int
    max_wh: int
    reactive_varh: int
    cost: CostCurve

    @classmethod
    def of(cls, unit: GeneratorSettings, member: int, slot_seconds: int) -> Self:
        cost = CostCurve(
            int(unit.cost_fixed * NANO * slot_seconds / 3600),
            to_micro(unit.cost_linear),
            to_micro(unit.cost_quadratic) * 3600 // slot_seconds,
        )
        max_wh, varh = (
            int(rating * 1000 * slot_seconds / 3600)
            for rating in (unit.power_kw, unit.reactive_kvar)
        )
        return cls(member, max_wh, varh, cost)

    @property
    def convex_linear_micro(self) -> float:
        """With the fixed cost spread over the full output: convex, and never too high."""
        return self.cost.linear_micro + self.cost.fixed_nano / self.max_wh

    def self_supply_wh(self, load_wh: int, buy_micro: int, sell_micro: int) -> int:
        """The output that leaves the owner best off, at these prices and with this load."""
        need_wh = max(load_wh, 0)

        def loss_nano(wh: int) -> int:
            used_wh = min(wh, need_wh)
            return self.cost.cost_nano(wh) - used_wh * buy_micro - (wh - used_wh) * sell_micro

        for_home = min(self._worth_making_wh(buy_micro), need_wh)
        return min((0, for_home, self._worth_making_wh(sell_micro)), key=loss_nano)

    def bid(self, asked: CostCurve, spare_wh: int, need_wh: int, ceiling_micro: int) -> Bid | None:
        """Offer the outputs that exceed the home's need, and whose average a trade can pay."""
        # The average falls while the fixed cost is spread, and rises from there.
        cheapest_wh = spare_wh
        if asked.quadratic_pico:
            cheapest_wh = round((1000 * asked.fixed_nano / asked.quadratic_pico) ** 0.5)
        cheapest_wh = min(max(cheapest_wh, 1), spare_wh)
        if asked.average_micro(cheapest_wh) > ceiling_micro:
            return None
        low, high = (_last_paid_wh(asked, cheapest_wh, end, ceiling_micro) for end in (1, spare_wh))
        low = max(low, need_wh + 1)
        return Bid(self.member, low, high, self.reactive_varh, asked) if low <= high else None

    def _worth_making_wh(self, price_micro: int) -> int:
        """Where the marginal cost reaches the price."""
        margin_micro = price_micro - self.cost.linear_micro
        if margin_micro <= 0:
            return 0
        if self.cost.quadratic_pico == 0:
            return self.max_wh
        return min(500 * margin_micro // self.cost.quadratic_pico, self.max_wh)


def _last_paid_wh(asked: CostCurve, paid_wh: int, end_wh: int, ceiling_micro: int) -> int:
    """From `paid_wh` towards `end_wh`, the last output whose average is within the ceiling."""
    if asked.average_micro(end_wh) <= ceiling_micro:
        return end_wh
    while abs(end_wh - paid_wh) > 1:
        middle_wh = (paid_wh + end_wh) // 2
        if asked.average_micro(middle_wh) <= ceiling_micro:
            paid_wh = middle_wh
        else:
            end_wh = middle_wh
    return paid_wh
