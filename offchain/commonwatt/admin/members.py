"""Admitting and removing members, and keeping their names in the deployment file."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

from commonwatt.admin.books import Books
from commonwatt.admin.deploying import keyless_address, save
from commonwatt.admin.network import network_model, publish_network
from commonwatt.admin.private.billing import take_back
from commonwatt.admin.private.resuming import finish_interrupted
from commonwatt.admin.roles import countersign
from commonwatt.admin.settling import settle_due, untrimmed_periods
from commonwatt.admin.specification import (
    AMPLE_KW,
    Applicant,
    capacity_kw,
    require_admissible,
    require_as_deployed,
    slot_after,
)
from commonwatt.inputs.load import load_settings
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.deployment import MemberAddresses
from commonwatt.inputs.settings.market import MemberSettings
from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.files.labels import Labels, MemberLabel
from commonwatt.model.errors import InputError
from commonwatt.reports import wording


@dataclass(frozen=True)
class Application:
    """What is None is left to the settings, and then to the defaults."""

    id: str
    first_day: date | None = None
    address: str | None = None
    meter_address: str | None = None
    capacity_kw: Decimal | None = None


@dataclass(frozen=True)
class Admission:
    applicant: Applicant
    label: MemberLabel
    network: bytes | None
    """The feeder's model with the newcomer's connection, where the deployment has a model."""


def complete(books: Books, stated: Application, path: Path | None) -> Admission:
    """Fill an application in from the settings at `path`, and check that it can be admitted."""
    name = stated.id
    _require_place(books, name)
    entry, own, label = MemberSettings(id=name), MemberAddresses(), MemberLabel(id=name)
    settings = None
    if path is not None:
        settings = load_settings(path)
        require_as_deployed(path, settings, books.mirror)
        entry = next((one for one in settings.members if one.id == name), entry)
        own = settings.deployment.addresses.get(name, own)
        label = _stated_label(books, path, settings, name)
    joined = stated.first_day or entry.joined or _soonest_day(books)
    if entry.left and entry.left < joined:
        raise InputError(f"{path}: members: {name!r} left before {joined}: change left, or --from")
    most_kw = capacity_kw(books.terms.max_capacity_wh, books.terms.slot_seconds)
    own_kw = stated.capacity_kw or entry.capacity_kw or min(AMPLE_KW, most_kw)
    entry = entry.model_copy(update={"joined": joined, "capacity_kw": own_kw})
    own = own.model_copy(
        update={"member": stated.address or own.member, "meter": stated.meter_address or own.meter}
    )
    if own.meter is None and books.mirror.roles.provider == NO_ADDRESS:
        raise InputError(
            f"{books.file}: this deployment has no data provider to state the readings of "
            f"{name!r}: give --meter-address"
        )
    applicant = Applicant.of(entry, own, books.slots, books.zone)
    require_admissible(books.terms, name, applicant.meter, books.mirror.is_private)
    if not books.deployment.has_genome_pool:
        return Admission(applicant, label, None)
    if (
        path is None
        or settings is None
        or not settings.has_genomes(books.mirror.description.market)
    ):
        raise InputError(
            f"{books.file}: this deployment models its feeder, so a new member needs a place on "
            "it: name settings that have the [grid] with --community"
        )
    return Admission(applicant, label, network_model(path, settings, [*books.member_ids, name]))


def admit(books: Books, key: Key, admission: Admission) -> bool:
    """Returns False if the key has only countersigned, as the treasurer."""
    applicant = admission.applicant
    address = applicant.address or keyless_address(books.terms, key.address)
    if deed := books.mirror.admission_lacks_second_key(address, applicant.meter, books.now):
        countersign(books, key, deed, f"admitting a member before {_soonest_day(books)}")
        return False
    books.require_role(key, "operator", "admit a member")
    relay = books.relay(key)
    # The name and the connection come first. With no member behind them they do no harm, and the
    # next admission replaces them.
    _relabel(books, (*_labels(books), admission.label))
    if admission.network is not None:
        publish_network(books.deployment, relay.sender, admission.network)
    relay.admit([(address, applicant.meter)])
    books.refresh()
    return True


def remove(books: Books, key: Key, name: str, last_day: date | None) -> int | None:
    """After `last_day`, or else after today. Returns when the membership ends, or None if the key
    has only countersigned, as the treasurer."""
    number, slots = books.number_of(name), books.slots
    meter = books.mirror.members[number].meter
    stop_slot = slot_after(last_day or books.day(books.now), slots, books.zone)
    stop_slot = max(stop_slot, meter.first_slot)
    if stop_slot > meter.stop_slot:
        raise InputError(
            f"the membership of {name!r} ends sooner, on "
            f"{books.moment(slots.time_of(meter.stop_slot))}, and cannot be made longer: "
            "add it again under another id"
        )
    if stop_slot < meter.stop_slot:
        if obstacle := obstacle_to_removal(books, stop_slot):
            raise InputError(f"--to: {last_day} is past, and {obstacle}")
        if deed := books.mirror.removal_lacks_second_key(number, stop_slot, books.now):
            countersign(books, key, deed, "removing a member from a day that has begun")
            return None
    books.require_role(key, "operator", "remove a member")
    end_memberships(books, key, {number: stop_slot})
    return slots.time_of(stop_slot)


def obstacle_to_removal(books: Books, stop_slot: int) -> str | None:
    """Why no membership can end at a slot that is past, and what to do about it."""
    terms, mirror = books.terms, books.mirror
    if terms.slot_start(stop_slot) >= books.now:
        return None
    if terms.version == 1:
        return (
            f"in contracts of version 1 a removal is never backdated: name {books.day(books.now)} "
            "or later"
        )
    affected = (period for period in mirror.periods if period >= stop_slot // terms.period_slots)
    if closed := [period for period in affected if mirror.is_closed(period, books.now)]:
        earliest = books.day(terms.schedule.end(max(closed)) - 1)
        return f"the bills after it can no longer be corrected: name {earliest} or later"
    return None


def end_memberships(books: Books, key: Key, stop_slots: Mapping[int, int]) -> None:
    """By member. What was billed after a stop is taken back, also after an interruption."""
    if books.mirror.is_private:
        finish_interrupted(books, lambda: key)
    relay, mirror = books.relay(key), books.mirror
    for number, stop_slot in stop_slots.items():
        if stop_slot < mirror.members[number].meter.stop_slot:
            relay.sender.send(books.deployment.community.call("remove", number, stop_slot))
    books.refresh()
    if books.mirror.is_private:
        take_back(books, key)
        return
    mirror, periods = books.mirror, untrimmed_periods(books)
    for period in periods:
        for number in mirror.untrimmed(period):
            tenure = mirror.members[number].meter.tenure(period, books.terms.period_slots)
            relay.trim(period, number, max(tenure.stop, 0), mirror.period(period))
    if periods:
        settle_due(books, relay)


def adopt_retail_tariffs(books: Books, path: Path, settings: Settings) -> list[str]:
    """Copy them from the settings to the deployment file. Returns the members that it changed."""
    known = _labels(books)
    stated = {entry.id for entry in settings.members}
    fresh = tuple(
        _stated_label(books, path, settings, old.id).model_copy(update={"owners": old.owners})
        if old.id in stated
        else old
        for old in known
    )
    changed = [new.id for new, old in zip(fresh, known, strict=True) if new != old]
    if changed:
        _relabel(books, fresh)
    return changed


def _soonest_day(books: Books) -> date:
    """From which the operator alone can admit a member. Today has begun."""
    if not books.mirror.is_guarded:
        return books.day(books.now)
    return books.day(books.now + books.terms.notice_seconds) + timedelta(days=1)


def _stated_label(books: Books, path: Path, settings: Settings, name: str) -> MemberLabel:
    everyone = tuple(dict.fromkeys((name, *books.member_ids)))
    label = Labels.of(settings, everyone).members[0]
    retail = (label.retail_import_micro, label.retail_export_micro) != (None, None)
    if retail and not books.terms.retailer_bills_grid:
        raise InputError(
            f"{path}: members: {name!r} has a retail tariff, but in this deployment the community "
            "bills the grid's energy: remove it"
        )
    return label


def _require_place(books: Books, name: str) -> None:
    if books.deployed.retired or books.mirror.successor:
        raise InputError(f"{books.file}: this deployment is retired: name its successor's file")
    if not name or name != name.strip() or not name.isprintable() or name.startswith(":"):
        raise InputError(f"{name!r} is no id for a member: use its id in the meter files")
    if name in books.member_ids:
        raise InputError(
            f"{books.file}: {name!r} is or was a member, and keeps its account: choose another id"
        )
    if len(books.mirror.members) >= books.terms.max_members:
        raise InputError(
            f"{books.file}: all {wording.count(books.terms.max_members, 'place')} are taken, "
            "former members' too: raise max_members, and run `commonwatt retire`"
        )


def _labels(books: Books) -> tuple[MemberLabel, ...]:
    return tuple(map(books.deployed.labels.member, range(len(books.mirror.members))))


def _relabel(books: Books, members: tuple[MemberLabel, ...]) -> None:
    labels = books.deployed.labels.model_copy(update={"members": members})
    books.deployed = books.deployed.model_copy(update={"labels": labels})
    save(books.file, books.deployed)
