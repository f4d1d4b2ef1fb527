"""Checks of tariffs, sealed orders and trades, and the replay of the auction."""

from collections.abc import Iterator
from itertools import zip_longest

from commonwatt.audit.verdict import Fault
from commonwatt.ledger.chain.keys import signer_of
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.state import cells, records
from commonwatt.ledger.state.messages import seal_of
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.model.rule import WHOLE_BP
from commonwatt.model.trading import Trade, Trades, invalid_trades

_SEAL_BYTES = 26
"""The order book keeps this much of a seal, so the rest binds nobody."""


def check_tariff(mirror: Mirror, record: records.TariffPublished) -> Iterator[str]:
    terms = mirror.terms
    published = mirror.period(record.period).tariff is not None
    if not isinstance(record, records.TariffCorrected):
        if published and record.time >= terms.schedule.commit_by(record.period):
            yield "the tariff was changed after the gate"
    elif not published:
        yield "a tariff was corrected that was never published"
    elif obstacle := mirror.obstacle_to_correcting(record.period, record.time):
        yield f"the tariff was corrected, though {obstacle}"
    tariff = record.tariff
    prices = (
        record.import_micro + record.export_micro + tariff.shared_micro[tariff.is_fixed].tolist()
    )
    if not (
        terms.min_price_micro <= min(prices) <= max(prices) <= terms.max_price_micro
        and terms.min_fee_micro <= min(record.fee_micro)
        and max(record.fee_micro) <= terms.max_fee_micro
    ):
        yield "the tariff is outside the deployment's bounds"
    if record.shared_micro and not (terms.version > 1 and terms.is_plain_pool):
        yield "the tariff fixes the price of shared energy, which the terms do not allow"
    if record.shares:
        shares = tuple(map(cells.Share._make, record.shares))
        share_bp = cells.share_table(shares, len(mirror.members), terms.period_slots)
        if terms.key != "static" or share_bp.sum(axis=0).max() > WHOLE_BP:
            yield "the tariff has shares above 100%, or under a key that has none"


def check_commitment(
    mirror: Mirror, signing: Signing, record: records.Committed, balance_nano: int
) -> Iterator[str]:
    period, member = record.period, mirror.members[record.member]
    schedule, state = mirror.terms.schedule, mirror.period(period)
    digest = signing.commitment_digest(period, record.member, record.buys, record.seal)
    if signer_of(digest, record.signature) != member.key:
        yield "the commitment to an order is not signed by its key"
    if schedule.phase(period, record.time) != "commit" or state.tariff is None:
        yield "it committed while the book was closed, or before there was a tariff"
    if record.member in state.seals:
        yield "it committed twice"
    if mirror.sits_out(period, record.member):
        yield "it committed, though its order for the period before was not revealed"
    if not member.meter.tenure(period, schedule.period_slots):
        yield "it committed outside its membership"
    if (
        record.buys
        and mirror.payment_terms
        and balance_nano < -mirror.payment_terms.credit_limit_nano
    ):
        yield "it committed to buy while past its credit limit"


def check_order(mirror: Mirror, record: records.Revealed) -> Iterator[str]:
    state = mirror.period(record.period)
    if record.member not in state.seals:
        yield "its order has no commitment"
        return
    seal, buys = state.seals[record.member]
    if (
        seal_of(record.period, record.member, record.salt, record.row)[:_SEAL_BYTES]
        != seal[:_SEAL_BYTES]
    ):
        yield "its order is not the one that it committed to"
    if mirror.terms.schedule.phase(record.period, record.time) != "reveal":
        yield "its order was revealed out of time"
    if record.member in state.orders:
        yield "its order was revealed twice"
    capacity_wh = mirror.members[record.member].meter.capacity_wh
    if min(record.wh) < -capacity_wh or max(record.wh) > capacity_wh * buys:
        yield "its order is beyond its meter's capacity, or buys where it said it would not"


def check_bidders(mirror: Mirror, record: records.ClearingBegun) -> Iterator[Fault]:
    revealed = mirror.period(record.period).orders.keys()
    for member in sorted(revealed ^ set(record.bidders)):
        if member in revealed:
            yield Fault("its order is not among those that were cleared", member)
        else:
            yield Fault("its order was cleared, but is missing from the records", member)


def check_trades(mirror: Mirror, record: records.TradesPosted) -> Iterator[Fault]:
    """One part's trades, against both sides' orders."""
    state = mirror.period(record.period)
    if mirror.terms.schedule.phase(record.period, record.time) != "clear":
        yield Fault("trades were posted out of time")
    if record.part != len(state.trade_parts):
        yield Fault(f"part {len(state.trade_parts)} of the trades is missing")
    if state.tariff is None:
        yield Fault("trades were posted with no tariff")
    if state.tariff is None or not record.trades:
        return
    for trade, reason in invalid_trades(record.table, mirror.orders(record.period), state.tariff):
        yield from _both_sides(trade, f"{_told(trade)} {reason}")


def replay(mirror: Mirror, period: int) -> Iterator[Fault]:
    """The trades that were posted, against those that the deployment's mechanism gives."""
    state, description = mirror.period(period), mirror.description
    posted = Trades.join(state.trade_parts)
    if description.market == "pool" or not mirror.members:
        expected = Trades.of()
    elif description.market == "auction" and state.tariff is not None:
        from commonwatt.markets.auction.clearing import clear_period

        timeline = mirror.terms.schedule.timeline(period)
        book = (state.tariff, mirror.orders(period), mirror.salts(period))
        expected = clear_period(description.auction, timeline, *book).trades
    else:
        return
    yield from differences(posted, expected, description.market)


def differences(posted: Trades, expected: Trades, market: str) -> Iterator[Fault]:
    if posted.table().tobytes() == expected.table().tobytes():
        return

    wanted, found = set(expected), set(posted)
    for trade in sorted(found - wanted):
        yield from _both_sides(trade, f"{_told(trade)} is not one that the {market} gives")
    for trade in sorted(wanted - found):
        yield from _both_sides(trade, f"the {market} gives {_told(trade)}, which was not posted")
    if wanted == found:
        moved = next(one or other for one, other in zip_longest(posted, expected) if one != other)
        yield from _both_sides(moved, f"{_told(moved)} is repeated, or out of the {market}'s order")


def _told(trade: Trade) -> str:
    return f"the trade of {trade.wh} Wh at {trade.price_micro} in slot {trade.slot}"


def _both_sides(trade: Trade, problem: str) -> Iterator[Fault]:
    yield Fault(f"as seller, {problem}", trade.seller)
    yield Fault(f"as buyer, {problem}", trade.buyer)
