"""How the auctions ended, and who gained by them."""

from typing import Any

from commonwatt.markets.market import Market
from commonwatt.model.results import Results
from commonwatt.model.rule import settle
from commonwatt.model.trading import Trades
from commonwatt.model.units import total
from commonwatt.reports.section import Fact, Section, Table
from commonwatt.reports.wording import cents, count, kwh, money, percent, price

# A year at once would hold every bill twice.
_SLOTS_AT_ONCE = 1024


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
    agreed_wh, delivered_wh = int(results.trades.wh.sum()), int(results.bills.delivered_wh.sum())
    gains, members = gains_nano(results), count(len(results.members), "member")
    winners, losers = (sum(sign * cents(gain) > 0 for gain in gains) for sign in (1, -1))
    facts = [
        Fact(
            "Trades delivered", percent(delivered_wh, agreed_wh), f"of {kwh(agreed_wh)} kWh agreed"
        ),
        Fact("Better off than in the pool", f"{winners:,}", f"of {members}"),
        Fact("Worse off than in the pool", f"{losers:,}", f"of {members}"),
    ]
    sells = (results.readings.net_wh.sum(axis=1) < 0).tolist()
    sellers_nano = sum(gain for gain, sold in zip(gains, sells, strict=True) if sold)
    paragraphs = [
        "Ahead of each slot, buyers raised their bids and sellers lowered their asks, for up "
        f"to {count(market.operator.settings.auction.rounds, 'round')}. Of "
        f"{count(figures['auctions'], 'auction')}, {figures['at_rest']:,} ended because nobody "
        "wanted to move any more. A trade counts as far as both meters show it. All other energy "
        "went through the pool, which shares it at one price.",
        "Trades do not change the sum of the bills, only who gets the saving: they favour the "
        "scarcer side. Compared with sharing the same readings through the pool alone, net sellers "
        f"{_outcome(sellers_nano, results.currency)}, and net buyers "
        f"{_outcome(sum(gains) - sellers_nano, results.currency)}. Any batteries and cars would "
        "have acted differently there: “commonwatt compare” runs both markets.",
        "With hindsight, no member could have gained more from a different last offer than "
        f"{mean} per kWh in the average auction, and {most} in the worst. "
        "This is called ε: the smaller it is, the less there is to regret.",
    ]
    rows = [
        (results.members[member], "seller" if sells[member] else "buyer", money(gains[member]))
        for member in sorted(range(len(gains)), key=lambda member: -gains[member])
    ]
    header = ("Member", "On balance", f"Gain ({results.currency})")
    table = Table(header, rows, "Who gained by the auction, and who lost")
    return [Section("The auction", paragraphs, tables=[table], facts=facts)]


def gains_nano(results: Results) -> list[int]:
    """Each member's bill for the same readings under the pool alone, less its bill."""
    gain_nano = -total(results.bills.bill_nano, axis=1)
    for first in range(0, results.timeline.slots, _SLOTS_AT_ONCE):
        stop = first + _SLOTS_AT_ONCE
        tariff, readings = (
            results.tariff.at(slice(first, stop)),
            results.readings.window(first, stop),
        )
        gain_nano += total(settle(results.rule, tariff, readings, Trades.of()).bill_nano, axis=1)
    return [int(gain) for gain in gain_nano]


def _outcome(gain_nano: int, currency: str) -> str:
    return (
        f"{'lost' if cents(gain_nano) < 0 else 'gained'} {money(abs(gain_nano), currency)} together"
    )
