"""Retiring a deployment into a successor, which takes over its members and balances.

Every step is worked out from the two chains, so after an interruption the same command goes on.
It asks nothing of the old contracts that version 1 lacks.
"""

import logging
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from commonwatt.admin import deposits, payments
from commonwatt.admin.books import Books
from commonwatt.admin.deploying import require_permissioned, save
from commonwatt.admin.members import end_memberships, obstacle_to_removal
from commonwatt.admin.private.resuming import interrupted
from commonwatt.admin.revisions import posted_readings
from commonwatt.admin.settling import finalise_closed, settle_due
from commonwatt.admin.specification import (
    NO_METER,
    Applicant,
    Specification,
    has_meter,
    recorded,
    slots_from,
    specify_for,
)
from commonwatt.inputs.load import load_settings
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.files.deployment_file import Retirement
from commonwatt.ledger.state.member import Member
from commonwatt.ledger.state.records import Paid
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT, NO_END, Meter
from commonwatt.model.choices import MarketName
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import MAX_WH

# A removal that may not be backdated must still lie ahead when its transaction is mined.
_MARGIN_SECONDS = 3600

_log = logging.getLogger(__name__)


def specify_successor(
    old: Books, path: Path, market: MarketName | None, first_day: date | None
) -> Specification:
    """The terms are the settings'. Members, keys and the roles that they leave open carry over."""
    if named := old.mirror.successor or (old.deployed.retired and old.deployed.retired.successor):
        raise InputError(
            f"{old.file}: it is already retired into {named}: name that one's file with --out"
        )
    settings = _with_roles(old, path, load_settings(path))
    if old.mirror.is_private and not settings.deployment.private:
        require_permissioned(old.deployment.node, "leave private = true under [deployment]")
        _log.warning("%s: the successor's books are open, and will hold every reading", path)
    if settings.currency != old.mirror.description.currency:
        raise InputError(
            f"{path}: currency: it is {settings.currency}, but the balances are in "
            f"{old.mirror.description.currency}: change it back"
        )
    if market is None and settings.market is None and not settings.pool_only_setting:
        market = old.mirror.description.market
    first_day = first_day or _usual_first_day(old)
    community = replace(recorded(path, settings, first_day), settings=settings)
    slots = slots_from(community, first_day)
    _require_unused(old, slots.start)
    applicants = tuple(
        _applicant(old, name, member, slots, settings.deployment.private)
        for name, member in zip(old.member_ids, old.mirror.members, strict=True)
    )
    spec = specify_for(community, settings.market_for(market), slots, applicants)
    return replace(spec, predecessor=old.deployment.address)


def require_successor(old: Books, new: Books) -> None:
    retired = old.deployed.retired
    named = old.mirror.successor or (retired.successor if retired else new.deployment.address)
    if (new.mirror.description.predecessor, named) != (
        old.deployment.address,
        new.deployment.address,
    ):
        raise InputError(
            f"{new.file}: this file exists, and is not that of the successor of {old.file}: "
            "name another with --out"
        )


def close(old: Books, new: Books, key: Key) -> None:
    """Note the successor in the old file. As the operator, also end the old memberships."""
    start, terms = new.terms.genesis, old.terms
    if old.deployed.retired is None:
        retired = Retirement(successor=new.deployment.address, time=start)
        old.deployed = old.deployed.model_copy(update={"format": 2, "retired": retired})
        save(old.file, old.deployed)
    if not old.holds(key, "operator"):
        return
    if terms.version > 1 and old.mirror.successor is None:
        old.relay(key).sender.send(old.deployment.community.call("retire", new.deployment.address))
    stop_slot = max(-((terms.genesis - start) // terms.slot_seconds), 0)
    if obstacle_to_removal(old, stop_slot) or old.mirror.is_guarded:
        soonest = (old.now + _MARGIN_SECONDS - terms.genesis) // terms.slot_seconds + 1
        stop_slot = max(stop_slot, soonest)
    stops = (max(stop_slot, member.meter.first_slot) for member in old.mirror.members)
    end_memberships(old, key, dict(enumerate(stops)))


def carry_balances(old: Books, new: Books, key: Key) -> int:
    """By bank transfer: as the treasurer of either or both. Returns how many are still to carry.

    A balance leaves the old accounts as a payment, and enters the new ones as the opposite one.
    """
    if old.holds(key, "treasurer"):
        relay = old.relay(key)
        settle_due(old, relay)
        number = len(_carried(old, new))
        for account, balance_nano in _open_balances(old).items():
            _require_account(old, new, account)
            reference = Paid.carrying(new.deployment.address, number)
            relay.record_payment(account, -balance_nano, reference)
            number += 1
        old.refresh()
    if new.holds(key, "treasurer"):
        for paid, reference in _under_way(old, new):
            new.relay(key).record_payment(paid.account, -paid.amount_nano, reference)
        new.refresh()
    return len({*_open_balances(old), *(paid.account for paid, _ in _under_way(old, new))})


def move_tokens(old: Books, new: Books, key: Key) -> dict[str, int]:
    """Withdraw all that the key may, and deposit it for the same accounts. Returns the amounts.

    Nobody else can move an account's tokens, so each owner does it for itself.
    """
    token, moved = deposits.required_token(old), {}
    finalise_closed(old, old.relay(key))
    last = old.terms.schedule.period_at(new.terms.genesis - 1)
    if last >= 0 and not old.mirror.period(last).versions:
        return {}
    for name in (*old.member_ids, *payments.OWN_ACCOUNTS):
        if not key.address == deposits.owner_of(old, name) == deposits.owner_of(new, name):
            continue
        has_credit = payments.standing_of(old, name).withdrawable_nano >= token.step_nano
        if has_credit or deposits.withdrawal_under_way(old, key, name):
            moved[name] = deposits.withdraw(old, key, name, None)
            deposits.deposit(new, key, name, moved[name])
    return moved


def _with_roles(old: Books, path: Path, settings: Settings) -> Settings:
    stated, inherited = settings.deployment, {}
    for role, holder in old.mirror.roles:
        holder = "none" if holder == NO_ADDRESS else holder
        if getattr(stated, role) is None:
            inherited[role] = holder
        elif getattr(stated, role) != holder:
            _log.warning("%s: deployment.%s: this is not who holds that role today", path, role)
    return settings.model_copy(update={"deployment": stated.model_copy(update=inherited)})


def _usual_first_day(old: Books) -> date:
    """The day after the last reading, where downloads are all that there is. Else tomorrow."""
    first_day = old.day(_used_until(old) - 1) + timedelta(days=1)
    if old.mirror.token or any(has_meter(one.meter) for one in old.mirror.members):
        return max(first_day, old.day(old.now + _MARGIN_SECONDS) + timedelta(days=1))
    return first_day


def _used_until(old: Books) -> int:
    """When the last slot ends that has a reading or an order. Private books go by months."""
    terms = old.terms
    if old.mirror.is_private:
        months = filter(None, (*old.mirror.revisions, old.mirror.proving, *interrupted(old)))
        return terms.slot_start(max((one.claim.stop_slot for one in months), default=0))
    for period, state in sorted(old.mirror.periods.items(), reverse=True):
        if state.seals:
            return terms.schedule.end(period)
        if state.readings and (stated := posted_readings(old, period).present.any(axis=0)).any():
            return terms.slot_start(
                period * terms.period_slots + np.flatnonzero(stated)[-1].item() + 1
            )
    return terms.genesis


def _require_unused(old: Books, start: int) -> None:
    if start < (until := _used_until(old)):
        reason = f"has readings or orders until {old.moment(until)}, which would be billed twice"
    elif old.mirror.token and start < old.now + _MARGIN_SECONDS:
        reason = "pays in a token, so its memberships cannot end in the past"
    else:
        return
    raise InputError(f"--from: {old.file} {reason}: name {_usual_first_day(old)} or later")


def _applicant(
    old: Books, name: str, member: Member, slots: Timeline, is_private: bool
) -> Applicant:
    """A former member keeps its number and its account, and has no slots.

    In private books no meter signs, so none keeps its key.
    """

    def slot_in_successor(slot: int) -> int:
        later = -((slots.start - old.terms.slot_start(slot)) // slots.slot_seconds)
        return NO_END if slot == NO_END else min(max(later, 0), NO_END)

    meter, roles = member.meter, old.mirror.roles
    keyless = member.key == roles.operator if old.terms.version == 1 else member.follows_operator
    capacity_wh = -(-meter.capacity_wh * slots.slot_seconds // old.terms.slot_seconds)
    return Applicant(
        name,
        None if keyless else member.key,
        Meter(
            key=NO_METER if is_private else meter.key,
            capacity_wh=min(capacity_wh, MAX_WH),
            first_slot=slot_in_successor(meter.first_slot),
            stop_slot=slot_in_successor(meter.stop_slot),
        ),
    )


def _open_balances(books: Books) -> dict[int, int]:
    held = books.deployment.balances()
    own = {GRID_ACCOUNT: held.grid_nano, COMMUNITY_ACCOUNT: held.community_nano}
    return {
        number: nano for number, nano in (dict(enumerate(held.member_nano)) | own).items() if nano
    }


def _require_account(old: Books, new: Books, account: int) -> None:
    """Version 1 can still admit members once it is retired."""
    if (
        account < COMMUNITY_ACCOUNT
        and old.member_ids[account : account + 1] != new.member_ids[account : account + 1]
    ):
        raise InputError(
            f"{new.file}: member {account} is not {old.member_ids[account]!r}, as it is in "
            f"{old.file}: give it the same id in both files"
        )


def _carried(books: Books, other: Books) -> list[Paid]:
    return [paid for paid in books.mirror.payments if paid.counterpart == other.deployment.address]


def _under_way(old: Books, new: Books) -> list[tuple[Paid, bytes]]:
    """What has left the old accounts and not yet entered the new, with its reference there."""
    arrived = {paid.reference for paid in _carried(new, old)}
    numbered = (
        (paid, Paid.carrying(old.deployment.address, number))
        for number, paid in enumerate(_carried(old, new))
    )
    return [(paid, reference) for paid, reference in numbered if reference not in arrived]
