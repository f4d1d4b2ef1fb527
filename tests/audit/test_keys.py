"""The audit does not rely on the contracts having checked who may do what."""

import pytest

from commonwatt.audit.auditor import Auditor
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import TesterNode as InProcessNode
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state import records
from commonwatt.ledger.state.terms import Keys
from tests.contracts.world import World, readings_of

THIEF = Key.simulated(9, "thief")


@pytest.fixture(scope="module")
def world():
    world = World(InProcessNode(), members=2, capacity_wh=1000, max_price_micro=500_000)
    world.pool(0, readings_of([(0, 400)] * 2, [(300, 0)] * 2))
    return world


def problems_after(world, *further):
    deployment = world.deployment
    auditor = Auditor(world.node.chain_id, deployment.address, Labels(name=""))
    block = world.node.block()
    for record in (*deployment.records(0, block.number), deployment.closing(block, [0]), *further):
        auditor.take(record)
    return " ".join(finding.problem for finding in auditor.verdict().findings)


def test_keys_change_only_with_consent_or_after_the_delay(world):
    now, delay = world.deployment.time(), world.terms.key_delay
    keys = Keys(key=THIEF.address, meter_key=THIEF.address, capacity_wh=1000)
    proposed = records.KeysProposed(member=0, time=now, keys=keys)

    def replaced(time, signer=None):
        consent = signer and signer.sign(world.signing.rekey_digest(0, 0, keys))
        return records.KeysReplaced(member=0, time=time, keys=keys, consent=consent)

    assert problems_after(world, proposed, replaced(now + delay)) == ""
    assert problems_after(world, proposed, replaced(now, world.keys[0])) == ""
    assert "neither its consent" in problems_after(world, proposed, replaced(now + delay - 1))
    assert "neither its consent" in problems_after(world, replaced(now + delay))
    assert "not signed by its key" in problems_after(world, proposed, replaced(now, THIEF))
    assert "without the operator" in problems_after(world, replaced(now, world.keys[0]))
    veto = records.KeysVetoed(
        member=0, time=now, signature=THIEF.sign(world.signing.veto_digest(0, 0))
    )
    assert "veto" in problems_after(world, proposed, veto)


def test_the_past_cannot_be_rewritten(world):
    now = world.deployment.time()
    closed = world.terms.corrections_by(0, 0)
    assert problems_after(world, records.Removed(member=1, time=closed - 1, stop_slot=1)) == ""
    assert "backdated" in problems_after(world, records.Removed(member=1, time=closed, stop_slot=1))
    tariff = records.TariffPublished.from_abi((0, now, [500_001] * 2, [0] * 2, [0] * 2))
    assert "after the gate" in problems_after(world, tariff)
    assert "bounds" in problems_after(world, tariff)


def test_a_signed_reading_is_still_held_to_the_rules(world):
    def reading(revision, wh, time):
        (signed,) = world.sign(0, readings_of([(wh, 0)] * 2), revision=revision)
        fields = (0, time, 0, revision, False, [wh] * 2, [0] * 2, [], signed.signature)
        return records.ReadingPosted.from_abi(fields)

    now = world.deployment.time()
    assert problems_after(world, reading(2, 1000, now)) == ""
    assert "old revision" in problems_after(world, reading(1, 1000, now))
    assert "capacity" in problems_after(world, reading(2, 1001, now))
    assert "corrections closed" in problems_after(
        world, reading(2, 1, world.terms.corrections_by(0, 0))
    )
