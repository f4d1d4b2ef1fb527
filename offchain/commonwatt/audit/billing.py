"""Checks of readings, and the recomputation of bills."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from commonwatt.audit.verdict import Fault
from commonwatt.ledger.chain.keys import signer_of
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.state import records
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.period import Settling
from commonwatt.ledger.state.records import Tally
from commonwatt.model.units import total


def check_reading(mirror: Mirror, signing: Signing, record: records.ReadingPosted) -> Iterator[str]:
    terms, period = mirror.terms, record.period
    member = mirror.members[record.member]
    meter = member.meter_in(period)
    capacity_wh = member.largest_wh(period) if record.by_provider else meter.capacity_wh
    signer, key = (
        ("the data provider", mirror.roles.provider)
        if record.by_provider
        else ("its meter", meter.key)
    )
    digest = signing.reading_digest(
        period, record.member, record.revision, record.by_provider, record.row
    )
    if signer_of(digest, record.signature) != key:
        yield f"its reading is not signed by {signer}"
    if record.revision == 0 or record.rank <= mirror.rank_to_beat(
        period, record.member, record.by_provider
    ):
        yield "an old revision of its reading was posted again"
    if record.time < terms.schedule.end(period) or mirror.is_closed(period, record.time):
        yield "its reading was posted before the period ended, or after corrections closed"
    elif not record.by_provider and not mirror.meter_may_post(period, record.member, record.time):
        yield "its meter stated a reading that only the data provider could"
    allocation = zip(
        record.shared_in_wh + record.shared_out_wh,
        record.import_wh + record.export_wh,
        strict=False,
    )
    if any(allocated_wh > wh for allocated_wh, wh in allocation):
        yield "more is allocated than its reading has"
    if max(record.import_wh + record.export_wh) > capacity_wh:
        yield "its reading is above its meter's capacity"
    tenure = meter.tenure(period, terms.period_slots)
    if len(tenure) < terms.period_slots and set(range(terms.period_slots)) - {
        *tenure,
        *record.missing,
    }:
        yield "it has a reading outside its membership"


def check_trim(mirror: Mirror, record: records.Trimmed) -> Iterator[str]:
    tenure = mirror.members[record.member].meter.tenure(record.period, mirror.terms.period_slots)
    if record.stop != max(tenure.stop, 0):
        yield "its reading was not cut where its membership ends"
    if mirror.is_closed(record.period, record.time):
        yield "its reading was cut after corrections closed"


def check_beginning(mirror: Mirror, record: records.SettlementBegun) -> Iterator[Fault]:
    """That the contract began with the readings and the trades that the records hold."""
    state = mirror.period(record.period)
    ranks = [state.readings.get(member, (0, b""))[0] for member in range(len(mirror.members))]
    differing = [m for m, (own, used) in enumerate(zip_longest(ranks, record.ranks)) if own != used]
    for member in differing:
        yield Fault("the reading that was settled is not the latest in the records", member)
    if record.cleared != mirror.is_cleared(record.period):
        yield Fault("the trades that were settled are not those in the records")
    if record.version != len(state.versions) + 1:
        yield Fault(f"settlement {len(state.versions) + 1} is missing from the records")
    # With no members nothing is awaited or billed, and the contract lets anyone settle.
    if mirror.members and not differing and not mirror.is_due(record.period, record.time):
        yield Fault("it was settled before it was due, or with no tariff")


def recompute(mirror: Mirror, settling: Settling) -> Tally:
    if not settling.reading_rows:
        return Tally.empty()
    bills = settling.bills(mirror.terms.rule)
    charge_nano = total(bills.charge_nano, axis=1).tolist()
    has_reserves = mirror.token and mirror.terms.version > 1
    return Tally(
        charge_nano=charge_nano,
        grid_nano=total(bills.grid_nano),
        community_nano=total(bills.community_nano),
        gaps=tuple(settling.gap_wh),
        reserves=_reserves(settling, charge_nano) if has_reserves else (),
    )


def _reserves(settling: Settling, charge_nano: list[int]) -> tuple[tuple[int, int], ...]:
    """Each member's peak and hold, as Reserves.sol states them."""
    tariff, fixed = settling.tariff, settling.tariff.is_fixed
    shared, fee = tariff.shared_micro[fixed], tariff.fee_micro[fixed]
    costs = np.concatenate([tariff.import_micro, -tariff.export_micro, shared + fee, -shared])
    dearest_micro = int(costs.max(initial=0))
    peaks = dict(enumerate(peak for peak, _ in settling.previous.reserves))
    return tuple(
        (max(nano, peaks.get(member, 0)), settling.gap_wh.get(member, 0) * dearest_micro)
        for member, nano in enumerate(charge_nano)
    )


def check_bills(recorded: Tally, recomputed: Tally) -> Iterator[Fault]:
    for member, (stated, due) in enumerate(
        zip_longest(recorded.charge_nano, recomputed.charge_nano)
    ):
        if stated is None:
            yield Fault(f"its bill of {due} nano is missing", member)
        elif stated != due:
            yield Fault(f"its bill is {stated} nano, but the rule gives {due}", member)
    for member in sorted({*recorded.gaps} ^ {*recomputed.gaps}):
        yield Fault("the bills are wrong about whether it owes a reading", member)
    for member, (held, owed) in enumerate(zip_longest(recorded.reserves, recomputed.reserves)):
        if held != owed:
            yield Fault("the bills are wrong about what it may not withdraw yet", member)
    for account, stated, due in (
        ("grid's", recorded.grid_nano, recomputed.grid_nano),
        ("community's", recorded.community_nano, recomputed.community_nano),
    ):
        if stated != due:
            yield Fault(f"the {account} account takes {stated} nano, but the rule gives {due}")
