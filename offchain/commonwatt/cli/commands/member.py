"""`commonwatt member`"""

import json
import shlex
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import books as shared
from commonwatt.cli import options
from commonwatt.cli.console import print_table
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.admin.member_list import MemberEntry

_COUNTERSIGNED = "Countersigned. The operator now runs the same command."

_Id = Annotated[str, typer.Argument(metavar="ID", help="The member's id, as in the meter files.")]
_MemberAddress = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", parser=shared.address, help="Of the member's own key."),
]
_MeterAddress = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", parser=shared.address, help="Of the key that signs readings."),
]
_Capacity = Annotated[
    Decimal | None,
    typer.Option(metavar="KW", parser=shared.positive_number, help="The most its meter may state."),
]


def add(
    member: _Id,
    first_day: options.FirstDay = None,
    member_address: _MemberAddress = None,
    meter_address: _MeterAddress = None,
    capacity_kw: _Capacity = None,
    community: shared.CommunityPath = None,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Admit a member, from today or from another day. It needs no keys of its own.

    What the options leave open is taken from community.toml, if that names the member.
    """
    from commonwatt.admin import members

    books = shared.open_books(deployment, rpc)
    path = community or deployment.parent / shared.COMMUNITY
    stated = members.Application(member, first_day, member_address, meter_address, capacity_kw)
    admission = members.complete(books, stated, path if community or path.exists() else None)
    if not members.admit(books, shared.unlock(key, deployment), admission):
        print(_COUNTERSIGNED)
        return
    since = books.moment(books.slots.time_of(admission.applicant.meter.first_slot))
    print(f"{member} is member {books.number_of(member)}, from {since}.")
    print(f"{deployment} now holds its name: pass the file on to whoever has a copy.")


def remove(
    member: _Id,
    last_day: options.LastDay = None,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """End a membership after today, or after another day. The member keeps its balance.

    If that day is past, what the member was billed after it is taken back.
    """
    from commonwatt.admin import members

    books = shared.open_books(deployment, rpc)
    end = members.remove(books, shared.unlock(key, deployment), member, last_day)
    if end is None:
        print(_COUNTERSIGNED)
        return
    print(f"The membership of {member} ends on {books.moment(end)}. Its balance stays its own.")


def rotate_key(
    member: _Id,
    member_address: _MemberAddress = None,
    meter_address: _MeterAddress = None,
    capacity_kw: _Capacity = None,
    veto: Annotated[
        bool,
        typer.Option("--veto", help="Refuse proposed keys, or undo their enforcement."),
    ] = False,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="As the operator, take the proposal back.")
    ] = False,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Replace a member's key or its meter.

    A member replaces its own key at once. All else starts as the operator's proposal. The same
    command then gives the member's consent, or enforces the proposal after the public delay.
    """
    from commonwatt.admin import rotation

    change = rotation.KeyChange(member_address, meter_address, capacity_kw)
    if veto + withdraw + (change != rotation.KeyChange()) != 1:
        raise InputError(
            "give any of --member-address, --meter-address and --capacity-kw; "
            "or --veto; or --withdraw"
        )
    books = shared.open_books(deployment, rpc)
    signer = shared.unlock(key, deployment)
    if veto:
        rotation.veto(books, signer, member)
        print(f"The proposal is vetoed, and {member} keeps its keys.")
    elif withdraw:
        rotation.withdraw_proposal(books, signer, member)
        print(f"The proposal is withdrawn, and {member} keeps its keys.")
    elif (ready_at := rotation.rotate(books, signer, member, change)) is None:
        print(f"{member} has the new keys.")
    else:
        print(f"Proposed. {member} can consent with the same command, or refuse with --veto.")
        print(f"From {books.moment(ready_at)}, the same command replaces the keys without it.")


def list_members(
    as_json: options.AsJson = False,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    rpc: shared.Rpc = None,
) -> None:
    """Show the members, their dates and keys, proposed keys, the terms, and who holds each role."""
    from dataclasses import asdict

    from commonwatt.admin.member_list import member_list
    from commonwatt.ledger.chain.keys import NO_ADDRESS

    books = shared.open_books(deployment, rpc, to_write=False)
    entries = member_list(books)
    roles = {role: None if holder == NO_ADDRESS else holder for role, holder in books.mirror.roles}
    if as_json:
        listed = {"format": 1, "members": list(map(asdict, entries)), "roles": roles}
        listed["terms"] = books.terms.model_dump()
        print(json.dumps(listed, indent=2, default=str))
        return
    headings = ("member", "number", "first day", "last day", "key", "meter", "kW")
    print_table(headings, [_row(entry, roles["operator"]) for entry in entries], texts=6)
    print()
    shared.print_terms(books)
    for entry in entries:
        _show_proposal(entry)
        _show_hold(entry)


def _row(entry: "MemberEntry", operator: str | None) -> tuple[str, ...]:
    return (
        entry.id,
        str(entry.number),
        str(entry.first_day),
        str(entry.last_day or ""),
        "the operator's" if entry.address == operator else shared.shown(entry.address),
        shared.shown(entry.meter_address) if entry.meter_address else "downloads",
        f"{entry.capacity_kw:f}",
    )


def _show_proposal(entry: "MemberEntry") -> None:
    if (proposal := entry.proposal) is None:
        return
    command = f"commonwatt member rotate-key {shlex.quote(entry.id)}"
    changes = ""
    if proposal.address != entry.address:
        changes += f" --member-address {shared.shown(proposal.address)}"
    if proposal.meter_address != entry.meter_address:
        from commonwatt.admin.specification import NO_METER

        changes += f" --meter-address {shared.shown(proposal.meter_address or NO_METER)}"
    if proposal.capacity_kw != entry.capacity_kw:
        changes += f" --capacity-kw {proposal.capacity_kw:f}"
    print(f"\nNew keys are proposed, and can be enforced from {proposal.enforceable_from}.")
    print(f"  To consent: {command}{changes}\n  To refuse:  {command} --veto")


def _show_hold(entry: "MemberEntry") -> None:
    if entry.held_until is not None:
        print(f"\nKeys were replaced without consent. Until {entry.held_until}, nobody withdraws.")
        command = f"commonwatt member rotate-key {shlex.quote(entry.id)} --veto"
        print(f"  To undo it, with the old key: {command}")


def register(app: typer.Typer) -> None:
    member = typer.Typer(help="Admit, remove and list members; replace keys.", no_args_is_help=True)
    for command in (add, remove, rotate_key):
        member.command()(command)
    member.command("list")(list_members)
    app.add_typer(member, name="member")
