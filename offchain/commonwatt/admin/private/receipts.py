"""Writing each member's receipt, and checking one against the chain and a download."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from commonwatt.admin.books import Books
from commonwatt.admin.download import Download, read_download
from commonwatt.audit.audited_ledger import AuditedLedger
from commonwatt.audit.openings import check_opening, openings_of
from commonwatt.audit.verdict import Finding, Verdict
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.staging import staged
from commonwatt.inputs.tables.words import listed
from commonwatt.inputs.tables.zones import local_text
from commonwatt.ledger.files.receipt_file import Receipt, ReceiptMonth
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.months import Revision
from commonwatt.model.errors import InputError
from commonwatt.model.month import Month
from commonwatt.model.readings import ROUNDING_WH, Readings
from commonwatt.reports import wording
from commonwatt.reports.statements.account import month_of
from commonwatt.reports.statements.file_names import page_names

FOLDER = "receipts"

_MONTH_ROUNDING_WH = 50


def write_receipts(books: Books, settings: Settings, month: Month, out: Path) -> Path:
    """Of the month, and of each earlier one that was proved since the invoices before.

    A corrected month comes with its first revision too, if that set the prices.
    """
    mirror, ids = books.mirror, books.member_ids
    earlier = (one.time for one in mirror.invoices if (month_of(one) or month) < month)
    since = max(earlier, default=0)
    own: list[list[ReceiptMonth]] = [[] for _ in ids]
    for last in mirror.months.latest_revisions:
        when = mirror.months.at(last.claim.first_slot)
        if when > month or (when < month and last.time < since):
            continue
        first = mirror.months.revisions_of(last.claim.first_slot)[0]
        for revision in [first, last] if first is not last and first.totals else [last]:
            for member, opening in enumerate(openings_of(mirror, books.openings, revision)):
                if revision.entries[member].commitments:
                    own[member].append(
                        ReceiptMonth.of(books.terms, str(when), revision.claim, opening)
                    )
    named = zip(page_names(ids, month), settings.entries_of(ids), strict=True)
    with staged(out / FOLDER) as folder:
        for member, (name, entry) in enumerate(named):
            receipt = Receipt(
                chain_id=books.deployed.chain_id,
                address=books.deployment.address,
                member=member,
                id=entry.id,
                meters=entry.meters,
                months=tuple(own[member]),
            )
            if receipt.months:
                text = receipt.model_dump_json() + "\n"
                (folder / name).with_suffix(".json").write_text(text, "utf-8")
    return out / FOLDER


def check_receipt(ledger: AuditedLedger, receipt: Receipt, files: Sequence[Path]) -> Verdict:
    """`files` are the member's own downloads, if it has any."""
    mirror, problems, notes, compared = ledger.mirror, list[str](), list[str](), 0
    download = _own_download(mirror, receipt, files) if files else None
    revisions = {
        (str(mirror.months.at(one.claim.first_slot)), one.claim.revision): one
        for one in mirror.revisions
        if receipt.member < one.claim.members
    }
    numbers = defaultdict(list)
    for stated in receipt.months:
        numbers[stated.month].append(stated.revision)
    for stated in receipt.months:
        if (revision := revisions.get((stated.month, stated.revision))) is None:
            problems.append(f"the books have no revision {stated.revision} of {stated.month!r}")
            continue
        name = mirror.months.title(revision.claim)
        if faults := list(_check_month(mirror, revision, receipt.member, stated)):
            problems += (f"its receipt for {name}: {fault}" for fault in faults)
            continue
        is_newest = stated.revision == max(numbers[stated.month])
        notes += _notes(mirror, revision, receipt.member, stated, is_newest)
        if is_newest and revision.totals and 1 not in numbers[stated.month]:
            problems += _lacks_first(mirror, revision, receipt.member)
        if download is not None:
            slots, differences = _compare(mirror, revision, receipt, stated.readings, download)
            compared += slots * is_newest
            if is_newest:
                problems += (f"{name}: {difference}" for difference in differences)
            else:
                notes += (f"When the prices of {name} were set, {one}." for one in differences)
    if not receipt.months:
        problems.append("its receipt has no month")
    if files and not (compared or problems):
        raise InputError(f"{files[0]}: it has no reading of the receipt's months: name another")
    checked = {"months of the receipt": len(receipt.months), "slots of the download": compared}
    return Verdict(
        tuple(
            Finding(problem, member=ledger.labels.member(receipt.member).id) for problem in problems
        ),
        {kind: count for kind, count in checked.items() if count},
        tuple(notes),
        (),
    )


def _check_month(
    mirror: Mirror, revision: Revision, member: int, stated: ReceiptMonth
) -> Iterator[str]:
    if (opening := stated.opening) is None:
        yield "these readings are not the committed ones"
    else:
        prices_nano = revision.prices(mirror.terms).nano
        yield from check_opening(mirror.terms, revision, prices_nano, member, opening)


def _lacks_first(mirror: Mirror, revision: Revision, member: int) -> Iterator[str]:
    """Else false readings could set the prices, and be corrected before anybody saw them."""
    first = mirror.months.revisions_of(revision.claim.first_slot)[0]
    if any(entry.commitments for entry in first.entries[member : member + 1]):
        name = mirror.months.title(first.claim)
        yield f"its receipt lacks the first readings of {name}, which set the prices"


def _notes(
    mirror: Mirror, revision: Revision, member: int, stated: ReceiptMonth, is_newest: bool
) -> Iterator[str]:
    name = mirror.months.title(revision.claim)
    energy = (
        f"{wording.kwh(sum(stated.import_wh), 3)} kWh of import and "
        f"{wording.kwh(sum(stated.export_wh), 3)} kWh of export"
    )
    if not is_newest:
        yield f"The prices of {name} were set with earlier readings of member {member}: {energy}."
        return
    bill = wording.money(revision.entries[member].bill_nano, mirror.description.currency)
    yield (
        f"The receipt's readings are those committed for member {member} in {name}: {energy}. "
        f"They give its bill of {bill}, before VAT and the monthly fee."
    )
    if revision is not mirror.months.last_revision(revision.claim.first_slot):
        yield f"The books have a later correction than {name}: ask for its receipt."


def _own_download(mirror: Mirror, receipt: Receipt, files: Sequence[Path]) -> Download:
    """A member has no settings, so its files are read as those with no `[[meters]]` entry are."""
    settings = Settings.model_validate(
        {
            "name": receipt.id,
            "timezone": mirror.description.timezone,
            "interval_minutes": mirror.terms.slot_seconds // 60,
            "tariff": {"import": 0, "export": 0},
            "members": [{"id": receipt.id, "meters": receipt.meters}],
        }
    )
    download = read_download(files, Path(), settings, [receipt.id])
    if receipt.id not in download.members and len(download.members) > 1:
        raise InputError(
            f"{files[0]}: these files have the meters {listed(download.members)}, and the receipt "
            "names none of them: check one meter's file at a time"
        )
    return download


def _compare(
    mirror: Mirror, revision: Revision, receipt: Receipt, committed: Readings, download: Download
) -> tuple[int, list[str]]:
    """In how many slots of the membership the download has a reading, and where the two differ."""
    slots, limits = revision.claim.slots, revision.limits[receipt.member]
    timeline = mirror.terms.schedule.timeline(0).window(slots.start, slots.stop)
    row = download.members.index(receipt.id) if receipt.id in download.members else 0
    own = download.rows_for([download.members[row]], timeline)
    numbers = np.array(slots)
    stated = own.present[0] & (limits.first <= numbers) & (numbers < limits.stop)
    both = stated & committed.present[0]
    allocated = False if own.allocated is None or committed.allocated is None else own.allocated[0]
    kinds = {
        "import": ("import_wh", download.has_import[row]),
        "export": ("export_wh", download.has_export[row]),
        "import from the community": ("shared_in_wh", download.has_import[row] & allocated),
        "export to the community": ("shared_out_wh", download.has_export[row] & allocated),
    }

    def where(chosen: Sequence[int]) -> str:
        first = local_text(timeline.time_of(chosen[0]), mirror.description.timezone)
        return f"{wording.count(len(chosen), 'slot')}, first at {first}"

    differences = []
    if unbilled := np.flatnonzero(stated & ~both).tolist():
        differences.append(f"the books lack readings that the download has, in {where(unbilled)}")
    for kind, (field, has) in kinds.items():
        if not (compared := both & has).any():
            continue
        more_wh = (vars(committed)[field][0] - vars(own)[field][0]) * compared
        # Rounding moves a Wh from one slot to the next, so it does not add up over a month.
        is_off = abs(more_wh) > (ROUNDING_WH if abs(more_wh.sum()) <= _MONTH_ROUNDING_WH else 0)
        if differing := np.flatnonzero(is_off).tolist():
            differences.append(
                f"its {kind} differs from the download's in {where(differing)}: the books have "
                f"{more_wh.sum():+,} Wh in all"
            )
    return int(stated.sum()), differences
