"""What the generators' owners learnt to bid, and what that earned them."""

from typing import Any

import numpy as np

from commonwatt.markets.dispatch.learning import mark_up_percent
from commonwatt.markets.dispatch.market import DispatchMarket
from commonwatt.model.results import Results
from commonwatt.reports.section import Section, Table
from commonwatt.reports.wording import count, money


def sections(market: DispatchMarket, figures: dict[str, Any], results: Results) -> list[Section]:
    rows = []
    for row, owner in market.owners.items():
        flat, rising = mark_up_percent(int(np.argmax(owner.learner.memory.propensities)))
        member = results.members[row]
        rows.append((member, money(figures["bid_profit_nano"][member]), f"{flat}%", f"{rising}%"))
    header = ("Owner", f"Profit, {results.currency}", "Flat mark-up", "Rising mark-up")
    story = (
        "The owners' genetic algorithm chose among the bids in "
        f"{count(figures['contests'], 'slot')}. The table shows what each owner's bids earned "
        "above their running cost, and the bid that it had come to favour. A mark-up is a "
        "share of the room between the owner's cost and the grid's price."
    )
    return [Section("Learned bids", [story], tables=[Table(header, rows)])] if rows else []
