"""Checks of readings, and the recomputation of bills."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from commonwatt.audit.verdict import Fault
from commonwatt.ledger.chain.keys import signer_of
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.state import records
from commonwatt.ledger.state.mirror import Mirror, Settling
from commonwatt.ledger.state.records import Tally
from commonwatt.model.rule import settle
from commonwatt.model.units import total


def check_reading(mirror: Mirror, signing: Signing, record: records.ReadingPosted) -> Iterator[str]:
    terms, period, state = mirror.terms, record.period, mirror.period(record.period)
    meter = mirror.members[record.member].meter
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
    if record.revision == 0 or record.rank <= state.readings.get(record.member, (0, b""))[0]:
        yield "an old revision of its reading was posted again"
    if record.time < terms.schedule.end(period) or mirror.is_closed(period, record.time):
        yield "its reading was posted before the period ended, or after corrections closed"
    if max(record.import_wh + record.export_wh) > meter.capacity_wh:
        yield "its reading is above its meter's capacity"
    tenure = meter.tenure(period, terms.period_slots)
    if len(tenure) < terms.period_slots and set(range(terms.period_slots)) - {
        *tenure,
        *record.missing,
    }:
        yield "it has a reading outside its membership"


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
    readings = settling.readings()
    bills = settle(mirror.terms.rule, settling.tariff, readings, settling.trades)
    owed = mirror.enrolled(settling.period)[: len(settling.reading_rows)] & ~readings.present
    return Tally(
        charge_nano=total(bills.charge_nano, axis=1).tolist(),
        grid_nano=total(bills.grid_nano),
        community_nano=total(bills.community_nano),
        gaps=tuple(np.flatnonzero(owed.any(axis=1)).tolist()),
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
    for account, stated, due in (
        ("grid's", recorded.grid_nano, recomputed.grid_nano),
        ("community's", recorded.community_nano, recomputed.community_nano),
    ):
        if stated != due:
            yield Fault(f"the {account} account takes {stated} nano, but the rule gives {due}")
