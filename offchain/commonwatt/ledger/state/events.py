"""The contracts' events as records."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np
from pydantic import ValidationError

from commonwatt.ledger.state import cells, months, records
from commonwatt.ledger.state.fields import members_in
from commonwatt.ledger.state.records import Record, Tally
from commonwatt.ledger.state.terms import Description, Keys, Links, Meter, RoleName, Roles, Terms
from commonwatt.model.errors import InputError


def records_of(event: str, arguments: tuple[Any, ...], terms: Terms) -> Iterator[Record]:
    """The records of one event of any contract but GenomePool."""
    match event, arguments:
        case "Committed", (period, time, commitments):
            for member, buys, seal, signature in commitments:
                yield records.Committed.from_abi(
                    (period, time, member, buys, seal, b"".join(signature))
                )
        case "Revealed", _:
            yield from _orders(*arguments)
        case "ReadingsPosted", _:
            yield from _readings(terms, *arguments)
        case "TariffPublished", _:
            yield records.TariffPublished.from_abi(_tariff(terms, *arguments))
        case "TariffCorrected", _:
            yield records.TariffCorrected.from_abi(_tariff(terms, *arguments))
        case _:
            yield _record_of(event, arguments)


def _orders(period: int, time: int, openings: Sequence[Any], packed: bytes) -> Iterator[Record]:
    if not openings:
        return
    rows = cells.split_rows(packed, len(openings))
    orders = cells.unpack_orders(rows)
    for opening, row, *order in zip(
        openings, rows, orders.wh.tolist(), orders.limit_micro.tolist(), strict=True
    ):
        yield _with_row(records.Revealed.from_abi((period, time, *opening, *order)), row)


def _tariff(terms: Terms, period: int, time: int, packed: bytes) -> tuple[Any, ...]:
    tariff, shares = cells.unpack_tariff(packed, terms.period_slots)
    prices = (tariff.import_micro, tariff.export_micro, tariff.fee_micro)
    shared = tariff.shared_micro.tolist() if tariff.is_fixed.any() else []
    return (period, time, *(price.tolist() for price in prices), shared, shares)


def _readings(
    terms: Terms, period: int, time: int, envelopes: Sequence[Any], packed: bytes
) -> Iterator[Record]:
    rows = cells.split_rows(packed, len(envelopes))
    readings = cells.unpack_readings(rows, terms.allocated)
    allocation_wh = readings.allocation_wh if terms.allocated else ()
    is_whole = readings.present.all()
    for place, (*envelope, signature) in enumerate(envelopes):
        energies = (readings.import_wh[place].tolist(), readings.export_wh[place].tolist())
        missing = [] if is_whole else np.flatnonzero(~readings.present[place]).tolist()
        allocation = (wh[place].tolist() for wh in allocation_wh)
        fields = (period, time, *envelope, *energies, missing, b"".join(signature), *allocation)
        yield _with_row(records.ReadingPosted.from_abi(fields), rows[place])


def _with_row(record: Record, row: bytes) -> Record:
    """Fill the record's cached `row`, which would else be packed again from what it unpacked to."""
    vars(record)["row"] = row
    return record


_AS_LOGGED: dict[str, type[Record]] = {
    "PaymentTerms": records.PaymentTerms,
    "Countersigned": records.Countersigned,
    "Retired": records.Retired,
    "Removed": records.Removed,
    "ProposalWithdrawn": records.ProposalWithdrawn,
    "KeysRestored": records.KeysRestored,
    "Trimmed": records.Trimmed,
    "GapsExcused": records.GapsExcused,
    "SettlementBegun": records.SettlementBegun,
    "Finalised": records.Finalised,
    "Paid": records.Paid,
    "RangeProofAdded": months.RangeProofAdded,
}


def _record_of(event: str, arguments: tuple[Any, ...]) -> Record:
    match event, arguments:
        case "Founded", (terms, holders, description):
            parts = (Terms.from_abi(terms), Roles.from_abi(holders), _description(description))
            return records.Founded.from_abi(parts)
        case "Linked", (links,):
            return records.Linked(links=Links.from_abi(links))
        case "RoleHandedOver", (time, role, *holders):
            return records.RoleHandedOver.from_abi((time, get_args(RoleName)[role], *holders))
        case "RoleConfirmed", (time, role):
            return records.RoleConfirmed(time=time, role=get_args(RoleName)[role])
        case "Admitted", (*head, meter):
            return records.Admitted.from_abi((*head, Meter.from_abi(meter)))
        case "KeysProposed", (*head, keys):
            return records.KeysProposed.from_abi((*head, Keys.from_abi(keys)))
        case "KeysVetoed", (*head, veto):
            return records.KeysVetoed.from_abi((*head, b"".join(veto)))
        case "KeysReplaced", (*head, keys, consent):
            signature = b"".join(consent)
            return records.KeysReplaced.from_abi(
                (*head, Keys.from_abi(keys), signature if any(signature) else None)
            )
        case "Invoiced", (time, invoice):
            return records.Invoiced.from_abi((time, *invoice))
        case "ClearingBegun", (*head, bidders):
            return records.ClearingBegun.from_abi((*head, members_in(bidders)))
        case "TradesPosted", (*head, packed):
            return records.TradesPosted.from_abi(
                (*head, cells.unpack_trades(packed).table().tolist())
            )
        case "PartSettled", (*head, tally):
            return records.PartSettled.from_abi((*head, Tally.from_abi(tally)))
        case "Settled", (*head, tally):
            return records.Settled.from_abi((*head, Tally.from_abi(tally)))
        case "MonthOpened", (time, claim, cross_terms):
            return months.MonthOpened.from_abi((time, months.Claim.from_abi(claim), cross_terms))
        case "MembersAdded", (time, entries):
            return months.MembersAdded(
                time=time, entries=tuple(map(months.Entry.from_abi, entries))
            )
        case "MonthProved", (*head, response):
            return months.MonthProved.from_abi((*head, months.Response.from_abi(response)))
        case "MonthCharged", (time, tally):
            return months.MonthCharged(time=time, tally=Tally.from_abi(tally))
    return _AS_LOGGED[event].from_abi(arguments)


def _description(text: str) -> Description:
    try:
        return Description.model_validate_json(text)
    except ValidationError:
        raise InputError(
            "the deployment describes its market in a way that this version cannot read: "
            "check the address, or upgrade commonwatt"
        ) from None
