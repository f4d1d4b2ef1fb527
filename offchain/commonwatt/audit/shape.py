"""Whether a record fits its deployment at all. The other checks rely on that."""

from collections.abc import Iterator

from commonwatt.audit.verdict import Fault
from commonwatt.ledger.state import records
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import Record
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT


def misshapen(mirror: Mirror, record: Record) -> Iterator[Fault]:
    members, slots = len(mirror.members), mirror.terms.period_slots
    member = getattr(record, "member", None)
    if member is not None and member >= members and not isinstance(record, records.Admitted):
        yield Fault(f"it has a record ({record.kind}) but was never admitted", member)

    by_slot: tuple[list[int], ...] = ()
    match record:
        case records.Founded():
            yield Fault("the community is founded twice")
        case records.TariffPublished():
            by_slot = (record.import_micro, record.export_micro, record.fee_micro)
        case records.Revealed():
            by_slot = (record.wh, record.limit_micro)
        case records.ReadingPosted():
            by_slot = (record.import_wh, record.export_wh)
        case records.Linked() if mirror.links:
            yield Fault("the deployment's contracts are named twice")
        case records.PaymentTerms() if mirror.payment_terms:
            yield Fault("the means of payment is stated twice")
        case records.Paid(account=account) if members <= account < COMMUNITY_ACCOUNT:
            yield Fault(f"a payment is recorded for account {account}, which does not exist")
        case records.SettlementBegun() if mirror.period(record.period).tariff is None:
            yield Fault("it was settled, but its tariff is missing from the records")
        case records.TradesPosted(table=trades):
            strangers = (trades.seller >= members) | (trades.buyer >= members)
            for trade in trades.where(
                strangers
                | (trades.slot // mirror.terms.part_slots != record.part)
                | (trades.slot >= slots)
            ):
                yield Fault("it has a trade with no such slot or buyer", trade.seller)
    if any(len(values) != slots for values in by_slot):
        yield Fault(f"the {record.kind} does not have {slots} slots", member)
