"""Admitting and removing members, and keeping their names in the deployment file."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

from commonwatt.admin.books import Books
from commonwatt.admin.deploying import save
from commonwatt.admin.network import network_model, publish_network
from commonwatt.admin.specification import Applicant, require_as_deployed, slot_after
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
    joined = stated.first_day or entry.joined or books.day(books.now)
    if entry.left and entry.left < joined:
        raise InputError(f"{path}: members: {name!r} left before {joined}: change left, or --from")
    entry = entry.model_copy(
        update={"joined": joined, "capacity_kw": stated.capacity_kw or entry.capacity_kw}
    )
    own = own.model_copy(
        update={"member": stated.address or own.member, "meter": stated.meter_address or own.meter}
    )
    if own.meter is None and books.mirror.roles.provider == NO_ADDRESS:
        raise InputError(
            f"{books.file}: this deployment has no data provider to state the readings of "
            f"{name!r}: give --meter-address"
        )
    applicant = Applicant.of(entry, own, books.slots, books.zone)
    if not books.deployment.has_genome_pool:
        return Admission(applicant, label, None)
    if (
        path is None
        or settings is None
        or not settings.has_genomes(books.mirror.description.market)
    ):
        raise InputError(
            f"{books.file}: this deployment models its feeder, so a new member needs a place "
            "on it: "
            "name settings that have the [grid] with --community"
        )
    return Admission(applicant, label, network_model(path, settings, [*books.member_ids, name]))


def admit(books: Books, key: Key, admission: Admission) -> None:
    books.require_role(key, "operator", "admit a member")
    relay, applicant = books.relay(key), admission.applicant
    # The name and the connection come first. With no member behind them they do no harm, and the
    # next admission replaces them.
    _relabel(books, (*_labels(books), admission.label))
    if admission.network is not None:
        publish_network(books.deployment, relay.sender, admission.network)
    relay.admit([(applicant.address or key.address, applicant.meter)])
    books.refresh()


def remove(books: Books, key: Key, name: str, last_day: date | None) -> int:
    """After `last_day`, or else after today. Returns when the membership ends."""
    number = books.number_of(name)
    books.require_role(key, "operator", "remove a member")
    meter, slots, today = books.mirror.members[number].meter, books.slots, books.day(books.now)
    if last_day is not None and last_day < today:
        raise InputError(
            f"--to: {last_day} is past, and a removal is never backdated: name {today} or later"
        )
    stop_slot = max(slot_after(last_day or today, slots, books.zone), meter.first_slot)
    if stop_slot > meter.stop_slot:
        raise InputError(
            f"the membership of {name!r} ends sooner, on "
            f"{books.moment(slots.time_of(meter.stop_slot))}, and cannot be made longer: "
            "add it again under another id"
        )
    if stop_slot < meter.stop_slot:
        books.relay(key).sender.send(books.deployment.community.call("remove", number, stop_slot))
    return slots.time_of(stop_slot)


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
    if not name or name != name.strip() or not name.isprintable() or name.startswith(":"):
        raise InputError(f"{name!r} is no id for a member: use its id in the meter files")
    if name in books.member_ids:
        raise InputError(
            f"{books.file}: {name!r} is or was a member, and keeps its account: choose another id"
        )
    if len(books.mirror.members) >= books.terms.max_members:
        raise InputError(
            f"{books.file}: all {wording.count(books.terms.max_members, 'place')} are taken, "
            "former "
            "members' too: deploy again with a higher max_members"
        )


def _labels(books: Books) -> tuple[MemberLabel, ...]:
    return tuple(map(books.deployed.labels.member, range(len(books.mirror.members))))


def _relabel(books: Books, members: tuple[MemberLabel, ...]) -> None:
    labels = books.deployed.labels.model_copy(update={"members": members})
    books.deployed = books.deployed.model_copy(update={"labels": labels})
    save(books.file, books.deployed)
