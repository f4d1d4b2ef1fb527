"""Admitting and removing members, and keeping their names in the deployment file."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

from commonwatt.admin.charter import Applicant, require_as_deployed, slot_after
from commonwatt.admin.desk import Desk
from commonwatt.admin.founding import save
from commonwatt.admin.network import network_model, publish_network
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


def complete(desk: Desk, stated: Application, path: Path | None) -> Admission:
    """Fill an application in from the settings at `path`, and check that it can be admitted."""
    name = stated.id
    _require_place(desk, name)
    entry, own, label = MemberSettings(id=name), MemberAddresses(), MemberLabel(id=name)
    settings = None
    if path is not None:
        settings = load_settings(path)
        require_as_deployed(path, settings, desk.mirror)
        entry = next((one for one in settings.members if one.id == name), entry)
        own = settings.deployment.addresses.get(name, own)
        label = _stated_label(desk, path, settings, name)
    joined = stated.first_day or entry.joined or desk.day(desk.now)
    if entry.left and entry.left < joined:
        raise InputError(f"{path}: members: {name!r} left before {joined}: change left, or --from")
    entry = entry.model_copy(
        update={"joined": joined, "capacity_kw": stated.capacity_kw or entry.capacity_kw}
    )
    own = own.model_copy(
        update={"member": stated.address or own.member, "meter": stated.meter_address or own.meter}
    )
    if own.meter is None and desk.mirror.roles.provider == NO_ADDRESS:
        raise InputError(
            f"{desk.file}: this deployment has no data provider to state the readings of "
            f"{name!r}: give --meter-address"
        )
    applicant = Applicant.of(entry, own, desk.slots, desk.zone)
    if not desk.deployment.has_genome_pool:
        return Admission(applicant, label, None)
    if path is None or settings is None or not settings.has_genomes(desk.mirror.description.market):
        raise InputError(
            f"{desk.file}: this deployment models its feeder, so a new member needs a place on it: "
            "name settings that have the [grid] with --community"
        )
    return Admission(applicant, label, network_model(path, settings, [*desk.member_ids, name]))


def admit(desk: Desk, key: Key, admission: Admission) -> None:
    desk.require_role(key, "operator", "admit a member")
    relay, applicant = desk.relay(key), admission.applicant
    # The name and the connection come first. With no member behind them they do no harm, and the
    # next admission replaces them.
    _relabel(desk, (*_labels(desk), admission.label))
    if admission.network is not None:
        publish_network(desk.deployment, relay.sender, admission.network)
    relay.admit([(applicant.address or key.address, applicant.meter)])
    desk.refresh()


def remove(desk: Desk, key: Key, name: str, last_day: date | None) -> int:
    """After `last_day`, or else after today. Returns when the membership ends."""
    number = desk.number_of(name)
    desk.require_role(key, "operator", "remove a member")
    meter, slots, today = desk.mirror.members[number].meter, desk.slots, desk.day(desk.now)
    if last_day is not None and last_day < today:
        raise InputError(
            f"--to: {last_day} is past, and a removal is never backdated: name {today} or later"
        )
    stop_slot = max(slot_after(last_day or today, slots, desk.zone), meter.first_slot)
    if stop_slot > meter.stop_slot:
        raise InputError(
            f"the membership of {name!r} ends sooner, on "
            f"{desk.moment(slots.time_of(meter.stop_slot))}, and cannot be made longer: "
            "add it again under another id"
        )
    if stop_slot < meter.stop_slot:
        desk.relay(key).sender.send(desk.deployment.community.call("remove", number, stop_slot))
    return slots.time_of(stop_slot)


def adopt_retail_tariffs(desk: Desk, path: Path, settings: Settings) -> list[str]:
    """Copy them from the settings to the deployment file. Returns the members that it changed."""
    known = _labels(desk)
    stated = {entry.id for entry in settings.members}
    fresh = tuple(
        _stated_label(desk, path, settings, old.id).model_copy(update={"owners": old.owners})
        if old.id in stated
        else old
        for old in known
    )
    changed = [new.id for new, old in zip(fresh, known, strict=True) if new != old]
    if changed:
        _relabel(desk, fresh)
    return changed


def _stated_label(desk: Desk, path: Path, settings: Settings, name: str) -> MemberLabel:
    everyone = tuple(dict.fromkeys((name, *desk.member_ids)))
    label = Labels.of(settings, everyone).members[0]
    retail = (label.retail_import_micro, label.retail_export_micro) != (None, None)
    if retail and not desk.terms.retailer_bills_grid:
        raise InputError(
            f"{path}: members: {name!r} has a retail tariff, but in this deployment the community "
            "bills the grid's energy: remove it"
        )
    return label


def _require_place(desk: Desk, name: str) -> None:
    if not name or name != name.strip() or not name.isprintable() or name.startswith(":"):
        raise InputError(f"{name!r} is no id for a member: use its id in the meter files")
    if name in desk.member_ids:
        raise InputError(
            f"{desk.file}: {name!r} is or was a member, and keeps its account: choose another id"
        )
    if len(desk.mirror.members) >= desk.terms.max_members:
        raise InputError(
            f"{desk.file}: all {wording.count(desk.terms.max_members, 'place')} are taken, former "
            "members' too: deploy again with a higher max_members"
        )


def _labels(desk: Desk) -> tuple[MemberLabel, ...]:
    return tuple(map(desk.deployed.labels.member, range(len(desk.mirror.members))))


def _relabel(desk: Desk, members: tuple[MemberLabel, ...]) -> None:
    labels = desk.deployed.labels.model_copy(update={"members": members})
    desk.deployed = desk.deployed.model_copy(update={"labels": labels})
    save(desk.file, desk.deployed)
