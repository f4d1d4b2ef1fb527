"""Checks of who was admitted and removed, and of every change of keys."""

from collections.abc import Iterator

from commonwatt.ledger.chain.keys import signer_of
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.state import records
from commonwatt.ledger.state.mirror import Member, Mirror


def check_membership(
    mirror: Mirror, signing: Signing, record: records.MemberRecord
) -> Iterator[str]:
    """What is wrong with a record, given all before it."""
    if isinstance(record, records.Admitted):
        if record.member != len(mirror.members):
            yield f"it is admitted out of turn: number {len(mirror.members)} is next"
        if record.member >= mirror.terms.max_members:
            yield "it is admitted though the community is full"
        return
    member = mirror.members[record.member]
    match record:
        case records.Removed():
            if mirror.terms.genesis + record.stop_slot * mirror.terms.slot_seconds < record.time:
                yield "its removal is backdated"
        case records.KeysVetoed():
            digest = signing.veto_digest(record.member, member.nonce)
            if signer_of(digest, record.signature) != member.key:
                yield "the veto of new keys is not signed by its key"
        case records.KeysReplaced():
            yield from _check_replacement(mirror, signing, member, record)


def _check_replacement(
    mirror: Mirror, signing: Signing, member: Member, record: records.KeysReplaced
) -> Iterator[str]:
    keys = record.keys
    proposal = member.proposal if member.proposal and member.proposal.keys == keys else None
    if record.consent is None:
        if proposal is None or record.time < proposal.time + mirror.terms.key_delay:
            yield "its keys were replaced with neither its consent nor the public delay"
        return
    digest = signing.rekey_digest(record.member, member.nonce, keys)
    if signer_of(digest, record.consent) != member.key:
        yield "the consent to new keys is not signed by its key"
    same_meter = (keys.meter_key, keys.capacity_wh) == (member.meter.key, member.meter.capacity_wh)
    if not same_meter and proposal is None:
        yield "its meter was replaced without the operator's proposal"
