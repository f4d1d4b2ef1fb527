"""How the auctions ended."""

from typing import Any

from commonwatt.markets.market import Market
from commonwatt.model.results import Results
from commonwatt.reports.section import Section
from commonwatt.reports.wording import count, price


def sections(market: Market, figures: dict[str, Any], results: Results) -> list[Section]:
    if not figures["auctions"]:
        text = (
            "No auction was held: in no slot did one member offer energy that another "
            "expected to need. Whatever could be shared went through the pool."
        )
        return [Section("The auction", [text])]
    mean, most = (
        f"{price(figures[key])} {results.currency}"
        for key in ("mean_epsilon_micro", "max_epsilon_micro")
    )
    paragraphs = [
        "Ahead of each slot, buyers raised their bids and sellers lowered their asks, for up "
        f"to {count(market.operator.settings.auction.rounds, 'round')}. Of "
        f"{count(figures['auctions'], 'auction')}, {figures['at_rest']:,} ended because nobody "
        "wanted to move any more. What was not traded there went through the pool.",
        "With hindsight, no member could have gained more from a different last offer than "
        f"{mean} per kWh in the average auction, and {most} in the worst. "
        "This is called ε: the smaller it is, the less there is to regret.",
    ]
    return [Section("The auction", paragraphs)]
