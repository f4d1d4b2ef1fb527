"""The one that adds up the grid power, and says when the search is over."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from commonwatt.markets.equilibrium.game import BOUND_MARGIN_KWH, GameRules
from commonwatt.markets.equilibrium.messages import Call, Report, Verdict
from commonwatt.model.units import Floats

# The search is over when every household's trades agree within a Wh, and no difference in price
# above this share of the import price still moves any.
_GAP_KWH = 0.001
_UNREST = 3e-5

_LEAST_SIZE_KWH = 0.1
# The step sizes are retuned now and then, and at last left alone so that the search converges.
_RETUNING = range(20, 1001, 20)
_MOST_RETUNED = 1.5
_LEAST_RETUNED = 0.05
_GAP_WEIGHT = 15


class Coordinator:
    """It sees each household's grid power and two residuals, and nothing of their devices."""

    def __init__(self, rules: GameRules, members: Sequence[int], max_rounds: int) -> None:
        self._rules, self._max_rounds = rules, max_rounds
        self._price, self._least_stiffness = rules.price_scale, 0.0
        self.round = 0
        """Whose reports it waits for. Round 0 needs no call."""
        self.call = Call(np.zeros(rules.slots), tuple(members), (), 0.0, "searching")

    def collect(self, reports: Mapping[int, Report]) -> Call:
        """Close the round with the reports that came in time. The silent are out for good, and a
        report of the wrong length counts as silence."""
        last, slots = self.call, self._rules.slots
        members = tuple(
            m for m in last.members if m in reports and len(reports[m].grid_kwh) == slots
        )
        self.call = (
            self._next_call(members, reports)
            if members
            else replace(last, members=(), verdict="failed")
        )
        self.round += 1
        return self.call

    def _next_call(self, members: tuple[int, ...], reports: Mapping[int, Report]) -> Call:
        last, heard = self.call, [reports[member] for member in members]
        lost = {(min(m, other), max(m, other)) for m in members for other in reports[m].unheard}
        cut = tuple(sorted(lost.union(last.cut)))
        aggregate_kwh = np.sum([report.grid_kwh for report in heard], axis=0)
        undisturbed = self.round > 1 and (members, cut) == (last.members, last.cut)
        verdict: Verdict = "searching" if self.round < self._max_rounds else "failed"
        if undisturbed and self._is_at_rest(heard, aggregate_kwh):
            verdict = "converged"
        return Call(aggregate_kwh, members, cut, self._stiffness(heard, aggregate_kwh), verdict)

    def _stiffness(self, reports: Sequence[Report], aggregate_kwh: Floats) -> float:
        """Stiffer steps move prices faster and energy slower: favour whichever lags."""
        if self.round == 0:
            self._price += self._rules.tie_line * float(np.abs(aggregate_kwh).mean())
            size_kwh = float(np.abs([report.grid_kwh for report in reports]).mean())
            first = self._price / 2 / max(size_kwh, _LEAST_SIZE_KWH)
            self._least_stiffness = first * _LEAST_RETUNED
            return first
        if self.round not in _RETUNING:
            return self.call.stiffness
        gap, unrest = (max(residual, 1e-6) for residual in _residuals(reports, self._price))
        factor = np.clip(np.sqrt(_GAP_WEIGHT * gap / unrest), 1 / _MOST_RETUNED, _MOST_RETUNED)
        return max(self.call.stiffness * float(factor), self._least_stiffness)

    def _is_at_rest(self, reports: Sequence[Report], aggregate_kwh: Floats) -> bool:
        # Closing the gaps, and rounding to whole Wh, must still leave the bounds kept.
        spare_kwh = sum(report.gap_kwh + BOUND_MARGIN_KWH / 2 for report in reports)
        return bool(
            max(_residuals(reports, self._rules.price_scale)) <= 1
            and aggregate_kwh.min() - spare_kwh >= self._rules.grid_min_kwh
            and aggregate_kwh.max() + spare_kwh <= self._rules.grid_max_kwh
        )


def _residuals(reports: Sequence[Report], price: float) -> tuple[float, float]:
    """The worst gap and the worst unrest, each as a multiple of what is tolerated."""
    return (
        max(report.gap_kwh for report in reports) / _GAP_KWH,
        max(report.unrest for report in reports) / (_UNREST * price),
    )
