"""How the searches for an equilibrium ended."""

from typing import Any

import numpy as np

from commonwatt.markets.equilibrium.market import EquilibriumMarket
from commonwatt.model.results import Results
from commonwatt.reports import wording
from commonwatt.reports.section import Fact, Section, Tone


def sections(market: EquilibriumMarket, figures: dict[str, Any], results: Results) -> list[Section]:
    pooled, beyond = figures["pooled_periods"], figures["slots_beyond_bounds"]
    facts = [Fact("Days in equilibrium", f"{market.periods - len(pooled):,} of {market.periods:,}")]
    if market.rounds:
        median = f"{np.median(market.rounds):,.0f}"
        facts.append(Fact("Rounds of the search", median, "on the median day"))
    range_wh = market.operator.settings.equilibrium.grid_range_wh(results.timeline.slot_hours)
    if np.isfinite(range_wh).any():
        facts.append(Fact("Slots beyond the grid bounds", f"{beyond:,}", "as metered"))
    paragraphs = [
        "Before each day, households scheduled their generators, batteries and trades until "
        "none could lower its planned cost alone. That search is private. The audit checks "
        "its trades against the signed orders, and cannot check that they are an equilibrium."
    ]
    if pooled:
        paragraphs.append(
            f"No equilibrium was found for {wording.count(len(pooled), 'day')}, first "
            f"{pooled[0]}. All energy of such a day went to the pool."
        )
    net_wh = results.readings.net_wh[:, results.missing.any(axis=0)].sum(axis=0)
    if unsure := int((net_wh != net_wh.clip(*range_wh)).sum()):
        paragraphs.append(
            f"A reading is missing in {unsure:,} of the slots beyond the grid bounds. The sum of "
            "the meters lacks it there, so the real flow may have kept them."
        )
    tone: Tone = "caution" if pooled or beyond else "plain"
    return [Section("The equilibrium", paragraphs, facts=facts, tone=tone)]
