"""The audit finds what the contract lets pass, and does not take the contract's word."""

import random

import numpy as np
import pytest

from commonwatt.audit.auditor import Auditor
from commonwatt.ledger.contracts import proving
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.proofs import ranges
from commonwatt.ledger.state import months, openings
from commonwatt.model.unit_prices import billed_wh
from tests.contracts.private.street import ALLOCATED, CAPACITY_WH, DYNAMIC, Street

RANGE = "September 2024: the proof that no reading is negative, above its member's capacity"


@pytest.mark.parametrize(
    ("rule", "place", "wh"),
    [
        (DYNAMIC, (0, 0, 8), -1),
        (ALLOCATED, (1, 1, 23), -40),
        (DYNAMIC, (1, 1, 0), CAPACITY_WH + 1),
        (DYNAMIC, (2, 0, 5), 1),
    ],
    ids=["negative", "negative allocation", "above capacity", "before joining"],
)
def test_a_reading_out_of_range_passes_the_contract_and_not_the_audit(
    node, monkeypatch, rule, place, wh
):
    def agreed(rule, readings):
        energy_wh = billed_wh(rule, readings)
        if len(energy_wh) > 1 or (energy_wh[0] == billed_wh(rule, true)[place[0]]).all():
            energy_wh[min(place[0], len(energy_wh) - 1), *place[1:]] = wh
        return energy_wh

    street, places = Street(node, rule), ranges._Table.places
    true = street.readings()
    with monkeypatch.context() as patch:
        for module in (openings, proving):
            patch.setattr(module, "billed_wh", agreed)
        if rule is DYNAMIC:
            patch.setattr(proving, "totals_of", lambda *given: agreed(*given).sum(axis=0))
        patch.setattr(
            ranges._Table, "places", lambda table, x: places(table, x.clip(0, table.limits))
        )
        street.bill(true)
    (finding,) = street.findings()
    assert finding.startswith(RANGE)
    assert finding.endswith("is false")


def test_a_month_with_no_range_proof_is_found(node):
    street = Street(node)
    committed = street.commit(street.readings())
    assert not street.refusal(
        street.messages(street.forged(committed, street.prove(committed), pieces=()))
    )
    (finding,) = street.findings()
    assert finding.startswith(RANGE)


def test_a_span_that_is_no_calendar_month_is_found(node):
    street = Street(node)
    street.bill(street.readings(slots=range(8, 16)), range(8, 16))
    assert street.findings() == ["September 2024: its slots are not those of the calendar month"]


def changed(struct):
    """With one field changed, for each field, and for those of the first item of each list."""
    for name, value in struct:
        if isinstance(value, bytes):
            others = [value[:-1] + bytes([value[-1] ^ 1])] if value else []
        elif isinstance(value, int):
            others = [] if name == "time" else [value + 1]
        elif isinstance(value, list | tuple):
            firsts = (
                []
                if not value
                else [value[0] + 1]
                if isinstance(value[0], int)
                else changed(value[0])
            )
            others = [type(value)([first, *value[1:]]) for first in firsts]
        else:
            others = changed(value)
        yield from (struct.model_copy(update={name: other}) for other in others)


def test_every_record_of_a_month_is_checked_again(node):
    street = Street(node)
    street.bill(street.readings(0))
    street.bill(street.readings(1))
    deployment, head = street.deployment, node.block()
    records = [
        *deployment.records(deployment.first_block, head.number),
        deployment.closing(head, []),
    ]

    def is_clean(records):
        auditor = Auditor(node.chain_id, deployment.address, Labels(name="street"))
        for record in records:
            auditor.take(record)
        return auditor.verdict().clean

    assert is_clean(records)
    places = [place for place, one in enumerate(records) if isinstance(one, months.MonthRecord)]
    tampered = [(place, [one]) for place in places[:5] for one in changed(records[place])]
    assert len(tampered) > 25
    for place, others in [*tampered, *((place, []) for place in places)]:
        assert not is_clean([*records[:place], *others, *records[place + 1 :]]), (place, others)


def test_no_seed_makes_two_proofs_alike(node):
    street, proofs = Street(node), []
    for _ in range(2):
        random.seed(1)
        np.random.seed(1)
        proofs.append(street.prove(street.commit(street.readings())))

    def random_words(proof):
        entries = (one.readings_hash + one.commitments for one in proof.entries)
        packed = b"".join(
            [*entries, *proof.pieces, proof.cross_terms, proof.response.masks, proof.salt]
        )
        return {packed[at : at + 32] for at in range(0, len(packed), 32)} | {*proof.response.row}

    assert proofs[0].tally == proofs[1].tally
    assert not random_words(proofs[0]) & random_words(proofs[1])
