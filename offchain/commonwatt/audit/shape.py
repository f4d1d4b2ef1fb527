"""Whether a record fits its deployment at all. The other checks rely on that."""

from collections.abc import Iterator

from commonwatt.audit.months import misplaced
from commonwatt.audit.verdict import Fault
from commonwatt.ledger.state import records
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.months import MonthRecord
from commonwatt.ledger.state.records import Record
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT

_SINCE_VERSION_2 = (
    records.Countersigned,
    records.Invoiced,
    records.KeysRestored,
    records.ProposalWithdrawn,
    records.Retired,
    records.RoleConfirmed,
    records.TariffCorrected,
    records.Trimmed,
)


def misshapen(mirror: Mirror, record: Record) -> Iterator[Fault]:
    members, slots = len(mirror.members), mirror.terms.period_slots
    member = getattr(record, "member", None)
    if member is not None and member >= members and not isinstance(record, records.Admitted):
        yield Fault(f"it has a record ({record.kind}) but was never admitted", member)

    if mirror.terms.version == 1 and isinstance(record, _SINCE_VERSION_2):
        yield Fault(f"contracts of version 1 have no such record ({record.kind})", member)

    by_slot: tuple[list[int], ...] = ()
    match record:
        case MonthRecord():
            yield from misplaced(mirror, record)
        case records.Founded():
            yield Fault("the community is founded twice")
        case records.TariffPublished():
            by_slot = (record.import_micro, record.export_micro, record.fee_micro)
            by_slot += (record.shared_micro,) if record.shared_micro else ()
            if any(
                m >= members or not first < stop <= slots for m, first, stop, _ in record.shares
            ):
                yield Fault("the tariff has a share of no such member or slots")
        case records.Revealed():
            by_slot = (record.wh, record.limit_micro)
        case records.ReadingPosted():
            by_slot = (record.import_wh, record.export_wh)
            if mirror.terms.allocated:
                by_slot += (record.shared_in_wh, record.shared_out_wh)
            elif record.shared_in_wh or record.shared_out_wh:
                yield Fault("its reading has an allocation, which the key does not use", member)
        case records.Trimmed() if record.stop >= slots:
            yield Fault("its reading is cut at a slot that the period does not have", member)
        case records.Invoiced(account=account) if account >= members:
            yield Fault(f"an invoice is posted for member {account}, which does not exist")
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
