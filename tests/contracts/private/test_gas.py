"""No transaction of private books exceeds what nodes take, at the largest sizes."""

import pytest

from commonwatt.ledger.chain.gas import TRANSACTION_BYTES, TRANSACTION_GAS, Workload
from commonwatt.ledger.contracts import proving
from commonwatt.ledger.proofs import curve
from commonwatt.ledger.proofs.pedersen import Generators
from commonwatt.ledger.state.terms import NO_END
from commonwatt.model.schedule import Schedule
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH
from tests.contracts.private.street import DYNAMIC, GENESIS, Street

QUARTERS = Schedule.usual(GENESIS, 900, 96)
LONGEST = range(95, 95 + 31 * 96 + 4)
"""31 days and an hour, over 33 periods."""
ENVELOPE_BYTES, SPARE_GAS = 120, 1_000_000


@pytest.fixture(autouse=True)
def longest_piece(monkeypatch):
    """The contract does not read the range proof, which would take minutes to make."""
    monkeypatch.setattr(proving.ranges, "prove", lambda *_: b"\xff" * 130_000)


def assert_fit(street, messages):
    for message in messages:
        call = street.deployment.settlement.call(*message)
        gas = street.wallet.send(call).gas_used
        print(message[0], gas, len(call.data))
        assert gas <= TRANSACTION_GAS - SPARE_GAS
        assert len(call.data) <= TRANSACTION_BYTES - ENVELOPE_BYTES


def test_the_longest_month_closes_with_the_longest_rows(node):
    longest = proving.row_length_for(Street(node, schedule=QUARTERS).deployment.terms)
    street = Street(node, DYNAMIC, MAX_WH, MAX_PRICE_MICRO, QUARTERS, longest)
    street.publish(LONGEST)
    assert_fit(
        street, street.messages(street.prove(street.commit(street.readings(0, LONGEST), LONGEST)))
    )


@pytest.mark.parametrize(("members", "row_length"), [(30, 77), (100, 768)])
def test_a_full_batch_of_members_fits(node, monkeypatch, members, row_length):
    """Until `close`, any point will do for a commitment."""
    street = Street(node, schedule=QUARTERS, row_length=row_length)
    street.admit(*[(0, NO_END)] * members)
    street.publish(LONGEST)
    monkeypatch.setattr(Generators, "commit", lambda *_: curve.hashed_point(0))
    *messages, _, _ = street.messages(
        street.prove(street.commit(street.readings(0, LONGEST), LONGEST))
    )
    assert [name for name, *_ in messages].count("addMembers") > 1
    assert_fit(street, messages)


def test_the_most_members_are_charged_and_corrected(node):
    most = Workload(QUARTERS.period_slots, DYNAMIC, False, False).most_members()
    street = Street(node, schedule=QUARTERS, max_members=most)
    street.admit(*[(0, NO_END)] * (most - 4))
    for seed in range(2):
        readings = street.readings(seed, range(5))
        assert_fit(street, street.messages(street.prove(street.commit(readings, range(5)))))
