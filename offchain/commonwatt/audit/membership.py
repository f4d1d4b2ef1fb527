"""Checks of who was admitted and removed, and of every change of keys."""

from collections.abc import Iterator

from commonwatt.ledger.chain.keys import signer_of
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.state import records
from commonwatt.ledger.state.member import Member
from commonwatt.ledger.state.mirror import Mirror


def check_membership(
    mirror: Mirror, signing: Signing, record: records.MemberRecord
) -> Iterator[str]:
    """What is wrong with a record, given all before it."""
    if isinstance(record, records.Admitted):
        if record.member != len(mirror.members):
            yield f"it is admitted out of turn: number {len(mirror.members)} is next"
        if record.member >= mirror.terms.max_members:
            yield "it is admitted though the community is full"
        if record.meter.capacity_wh > mirror.terms.max_capacity_wh:
            yield "it is admitted with a capacity above the deployment's limit"
        if mirror.admission_lacks_second_key(record.key, record.meter, record.time):
            yield "it is admitted from too early a day, with no countersignature of the treasurer"
        return
    member = mirror.members[record.member]
    match record:
        case records.Removed():
            yield from _check_removal(mirror, record)
        case records.KeysProposed() if record.keys.capacity_wh > mirror.terms.max_capacity_wh:
            yield "a capacity above the deployment's limit is proposed for it"
        case records.KeysRestored() if record.time >= member.held_until:
            yield "its former keys were restored when there was nothing to undo"
        case records.KeysVetoed():
            digest = signing.veto_digest(record.member, member.nonce)
            if signer_of(digest, record.signature) != member.key:
                yield "the veto of new keys is not signed by its key"
        case records.KeysReplaced():
            yield from _check_replacement(mirror, signing, member, record)


def _check_removal(mirror: Mirror, record: records.Removed) -> Iterator[str]:
    terms, stop_slot = mirror.terms, record.stop_slot
    if terms.slot_start(stop_slot) >= record.time:
        return
    if terms.version == 1 or mirror.is_closed(stop_slot // terms.period_slots, record.time):
        yield "its removal is backdated"
    if mirror.removal_lacks_second_key(record.member, stop_slot, record.time):
        yield "its removal is backdated without the treasurer's countersignature"


def _check_replacement(
    mirror: Mirror, signing: Signing, member: Member, record: records.KeysReplaced
) -> Iterator[str]:
    keys = record.keys
    proposal = mirror.proposal(record.member, record.time)
    proposal = proposal if proposal and proposal.keys == keys else None
    if record.consent is None:
        if proposal is None or record.time < proposal.time + mirror.terms.key_delay:
            yield "its keys were replaced with neither its consent nor the public delay"
        return
    digest = signing.rekey_digest(record.member, member.nonce, keys)
    if signer_of(digest, record.consent) != member.key:
        yield "the consent to new keys is not signed by its key"
    if not member.has_meter_of(keys) and proposal is None:
        yield "its meter was replaced without the operator's proposal"
