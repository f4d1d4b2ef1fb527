"""PrivateSettlement.sol takes true proofs, and nothing else."""

import json
from pathlib import Path

import numpy as np
import pytest
from eth_account.messages import encode_typed_data

from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.contracts import proving
from commonwatt.ledger.proofs import curve
from commonwatt.ledger.proofs.pedersen import generators
from commonwatt.ledger.state import messages
from commonwatt.ledger.state.months import Revision, pack_totals
from commonwatt.ledger.state.openings import Committed
from commonwatt.model.rule import Rule
from commonwatt.model.unit_prices import billed_wh, settle_at, totals_of
from commonwatt.model.units import MAX_PRICE_MICRO, total
from tests.contracts.private.street import ALLOCATED, DYNAMIC, ROW_LENGTH, SLOTS, Street, tariff_of
from tests.contracts.world import refused

VECTORS = json.loads(Path(__file__).with_name("vectors.json").read_text())
A_POINT = curve.pack([curve.hashed_point(99)])


def variants(value):
    """The value with one thing changed, for each thing in it, and each way to change that."""
    if isinstance(value, int):
        yield from (value + 1, value - 1) if value else (1,)
        if 2**200 < value < curve.ORDER:
            yield value + curve.ORDER
    elif isinstance(value, bytes):
        yield from (
            (bytes([value[0] ^ 1]) + value[1:], value[:-1] + bytes([value[-1] ^ 1]))
            if value
            else ()
        )
        if len(value) != 32:
            yield from {value + bytes(8), value + A_POINT, value[:-64]} - {value}
        if len(value) % 64 == 0:
            yield from (value[:at] + A_POINT + value[at + 64 :] for at in range(0, len(value), 64))
    else:
        for place, item in enumerate(value):
            yield from ([*value[:place], other, *value[place + 1 :]] for other in variants(item))
        if isinstance(value, list):
            yield from (value[:-1], value + value[-1:]) if value else ([0],)


def with_lists(messages):
    """Arrays as lists, so that `variants` changes their lengths, and leaves those of structs."""
    *head, (_, (salt, tariffs, totals), (masks, row, *blindings)), charge = messages
    return [*head, ("close", (salt, list(tariffs), totals), (masks, list(row), *blindings)), charge]


def with_bills(proof, *more_nano):
    return tuple(
        entry.model_copy(update={"bill_nano": entry.bill_nano + nano})
        for entry, nano in zip(proof.entries, more_nano, strict=True)
    )


def assert_both_refuse(street, proof):
    assert not proving.proves_bills(street.deployment.terms, street.signing, proof)
    with street.trial():
        assert street.refusal(street.messages(proof)) == "BadProof"


@pytest.mark.parametrize(
    ("rule", "extent"),
    [
        (DYNAMIC, ()),
        (Rule(grid_billed_by="retailer"), ()),
        (ALLOCATED, ()),
        (DYNAMIC, (200, MAX_PRICE_MICRO)),
    ],
)
def test_the_balances_are_those_of_the_rule_before_and_after_a_correction(node, rule, extent):
    street = Street(node, rule, *extent)
    first, revised = street.readings(0), street.readings(1)
    for readings in (first, revised):
        tariff = street.bill(readings).tariff(street.deployment.terms)
        due, held = (
            settle_at(rule, tariff, readings, totals_of(rule, first)),
            street.deployment.balances(),
        )
        assert held.member_nano == (-total(due.charge_nano, axis=1)).tolist()
        assert (held.grid_nano, held.community_nano) == (
            total(due.grid_nano),
            total(due.community_nano),
        )
    assert street.findings() == []
    assert (street.mirror.revisions[0].totals == b"") == (rule is ALLOCATED)


@pytest.mark.parametrize(("rule", "is_correction"), [(DYNAMIC, False), (ALLOCATED, True)])
def test_no_field_of_any_message_can_be_changed(node, rule, is_correction):
    street, tried = Street(node, rule), 0
    if is_correction:
        street.bill(street.readings(1))
    honest = with_lists(street.messages(street.prove(street.commit(street.readings()))))
    assert [name for name, *_ in honest] == [
        "open",
        "addMembers",
        "addRangeProof",
        "close",
        "charge",
    ]
    for place, (name, *arguments) in enumerate(honest):
        if name == "addRangeProof":
            others = [(0, arguments[1]), (2, arguments[1]), (1, arguments[1][:-1] + b"x"), (1, b"")]
        else:
            others = variants(tuple(arguments))
        for other in others:
            with street.trial():
                assert street.refusal([(name, *other), *honest[place + 1 :]]), (name, other)
            tried += 1
        assert street.refusal(honest[place : place + 1]) is None
    assert tried > 150


@pytest.mark.parametrize("rule", [DYNAMIC, ALLOCATED])
def test_no_nano_can_be_moved_between_bills(node, rule):
    street = Street(node, rule)
    committed = street.commit(street.readings())
    proof, with_totals = street.prove(committed), rule is DYNAMIC
    for moved in [(1, -1, 0, 0), (0, -1, 1, 0), (-1, 0, 0, 1), (1, 0, 0, 0)]:
        forged = street.forged(committed, proof, with_totals, entries=with_bills(proof, *moved))
        assert_both_refuse(street, forged)
    assert street.refusal(street.messages(street.forged(committed, proof, with_totals))) is None


def test_no_wh_can_be_moved_between_totals(node):
    """The bills are the true ones at the prices of the false totals."""
    street = Street(node)
    committed = street.commit(readings := street.readings())
    proof, energy_wh = street.prove(committed), billed_wh(DYNAMIC, readings)
    # To the next slot, to the same place in the next row, to the other direction, and to nowhere.
    for source, target in [((0, 8), (0, 9)), ((1, 8), (1, 13)), ((0, 8), (1, 8)), ((1, 23), None)]:
        totals_wh = proof.totals_wh
        totals_wh[source] += 1
        if target:
            totals_wh[target] -= 1
        assert totals_wh.min() >= 0
        false = proof.changed(totals=pack_totals(totals_wh))
        due_nano = (energy_wh * false.prices(street.deployment.terms).nano).sum(axis=(1, 2))
        entries = with_bills(proof, *(due_nano - np.array(proof.tally.charge_nano)))
        assert_both_refuse(street, street.forged(committed, false, entries=entries))
        unproved = street.forged(committed, false, with_totals=False, entries=entries)
        assert_both_refuse(street, unproved)


def test_a_correction_cannot_bring_other_totals(node):
    street = Street(node)
    street.bill(street.readings(0))
    committed = street.commit(readings := street.readings(1))
    totals = pack_totals(totals_of(DYNAMIC, readings))
    forged = street.forged(committed, street.prove(committed), False, totals=totals)
    assert street.refusal(street.messages(forged)) == "TotalsChanged"


def test_a_proof_counts_for_no_other_month_revision_member_or_contract(node):
    street, twin, later = Street(node), Street(node), range(24, 48)
    committed = street.commit(street.readings())
    proof = street.prove(committed)
    assert twin.refusal(twin.messages(proof)) == "BadSignature"
    first, second, *others = proof.entries
    swapped = street.forged(committed, proof, entries=(second, first, *others))
    assert street.refusal(street.messages(swapped)) == "BadSignature"

    def claiming(**changes):
        claim = proof.claim.model_copy(update=changes)
        return street.messages(proof.changed(claim=claim))

    assert street.refusal(claiming(first_slot=later.start, stop_slot=later.stop)) == "BadSignature"
    assert street.refusal(honest := street.messages(proof)) is None
    assert street.refusal(honest) == "BadClaim"
    assert street.refusal(claiming(revision=2)) == "BadSignature"


def test_a_proof_counts_on_no_other_chain_even_with_new_signatures(node):
    street = Street(node)
    committed = street.commit(street.readings())
    proof = street.prove(committed)
    with start_node("anvil", options=["--chain-id", "7"]) as url:
        abroad = Street(Node.at(url))
        assert abroad.deployment.links == street.deployment.links
        assert abroad.refusal(abroad.messages(proof)) == "BadSignature"

        def signed_again(member, entry):
            message = messages.month_message(0, 1, member, proof.limits[member], entry)
            signature = abroad.provider.sign(abroad.signing.month_digest(message))
            return entry.model_copy(update={"signature": signature})

        entries = tuple(signed_again(*pair) for pair in enumerate(proof.entries))
        assert_both_refuse(abroad, proof.changed(entries=entries))


def test_a_point_off_the_curve_is_refused_even_if_it_is_signed(node, monkeypatch):
    street = Street(node)
    committed = street.commit(readings := street.readings())
    proof = street.prove(committed)
    monkeypatch.setattr(curve, "pack", lambda points: (1).to_bytes(32) * 2 * len(list(points)))
    off_curve = proof.changed(entries=street.commit(readings).entries)
    assert street.refusal(street.messages(off_curve)) == "NotOnCurve"


def test_only_the_operator_proves_and_only_in_order(node):
    street = Street(node)
    stranger = street.wallet_of(street.provider)
    honest = street.messages(street.prove(street.commit(street.readings())))
    for place, message in enumerate(honest):
        for other in [*honest[1:place], *honest[place + 1 :]]:
            assert street.refusal([other]) in ("OutOfTurn", "NotAsClaimed")
        if message[0] == "charge":
            # The totals are public by now, so no other proof may take this one's place.
            assert street.refusal(honest[:1]) == "OutOfTurn"
            assert street.refusal([message], stranger) is None
        else:
            assert street.refusal([message], stranger) == "NotHolder"
            assert street.refusal([message]) is None
    assert street.refusal(honest[-1:]) == "OutOfTurn"
    with refused("OutOfTurn"):
        street.wallet.send(street.deployment.settlement.call("addGenerators", 260))


def test_no_slot_is_billed_twice_or_early_or_after_corrections_close(node):
    street = Street(node)
    proof = street.bill(street.readings())

    def opening(first_slot, stop_slot, revision=1):
        changes = {"first_slot": first_slot, "stop_slot": stop_slot, "revision": revision}
        return street.messages(proof.changed(claim=proof.claim.model_copy(update=changes)))[:1]

    assert street.refusal(opening(23, 47)) == "MonthsOverlap"
    assert street.refusal(opening(0, 23, 2)) == "BadClaim"
    assert street.refusal(opening(10**7, 10**7 + 24)) == "BadClaim"
    assert street.refusal(opening(24, 48)) is None
    assert street.refusal(opening(0, 24, 2)) is None
    node.set_time(node.block().time + 93 * 86_400)
    assert street.refusal(opening(0, 24, 2)) == "MonthClosed"


def test_a_proof_lapses_with_the_tariff_or_the_membership_that_it_was_made_for(node):
    street = Street(node)
    honest = street.messages(street.prove(street.commit(street.readings())))
    for change, error in [
        (lambda: street.relay.correct_tariff(1, tariff_of(7)), "NotTheTariff"),
        (
            lambda: street.wallet.send(street.deployment.community.call("remove", 0, 9)),
            "BadSignature",
        ),
        (lambda: street.admit((0, 5)), "BadClaim"),
    ]:
        with street.trial():
            change()
            assert street.refusal(honest) == error


def test_a_bill_is_bounded_by_its_members_capacity(node):
    street = Street(node)
    committed = street.commit(street.readings())
    proof = street.prove(committed)
    most_nano = street.capacity_wh * proof.claim.bound_nano
    for nano, error in [
        (most_nano, "BadProof"),
        (most_nano + 1, "BadEntry"),
        (-most_nano - 1, "BadEntry"),
    ]:
        forged = street.forged(committed, proof, entries=with_bills(proof, 0, 0, 0, nano))
        assert street.refusal(street.messages(forged)) == error


def test_the_provider_signs_an_eip_712_message(node):
    street = Street(node)
    committed = street.commit(street.readings())
    entry, limits = committed.entries[2], committed.limits[2]
    fields = [field.split() for field in messages.MONTH.removeprefix("Month(")[:-1].split(",")]
    values = (0, 1, 2, *limits, entry.missing_slots, entry.readings_hash, entry.commitments)
    typed = encode_typed_data(
        {"name": "Commonwatt", "version": "1", "chainId": node.chain_id}
        | {"verifyingContract": street.deployment.links.settlement},
        {"Month": [{"name": name, "type": kind} for kind, name in fields]},
        {name: value for (_, name), value in zip(fields, values, strict=True)},
    )
    assert street.provider.sign(keccak(b"\x19\x01" + typed.header + typed.body)) == entry.signature


@pytest.mark.parametrize("name", ["dynamic", "operator"])
def test_python_and_the_contract_agree_on_the_stored_vectors(node, name):
    street, vector = Street(node, {"dynamic": DYNAMIC, "operator": ALLOCATED}[name]), VECTORS[name]
    terms = street.deployment.terms
    assert "0x" + curve.pack(generators(ROW_LENGTH).points).hex() == VECTORS["generators"]
    assert [node.chain_id, street.deployment.links.settlement] == VECTORS["domain"]
    committed, proof = Committed(**vector["committed"]), Revision(**vector["proof"])
    for opening, entry in zip(committed.openings, proof.entries, strict=True):
        assert opening.commitments(terms, ROW_LENGTH) == entry.commitments
    assert proof.prices(terms).nano.tolist() == vector["prices"]
    assert proof.claim.slots == SLOTS
    assert proving.proves_bills(terms, street.signing, proof)
    assert proving.proves_ranges(street.signing, proof)
    assert street.refusal(street.messages(proof)) is None
