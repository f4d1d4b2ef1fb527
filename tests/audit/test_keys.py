"""The audit does not rely on the contracts having checked who may do what."""

import pytest

from commonwatt.audit.auditor import Auditor
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import TesterNode as InProcessNode
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state import records
from commonwatt.ledger.state.terms import PROPOSAL_SECONDS, Keys, Meter
from tests.contracts.assurance.till import DAY, Till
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


def test_the_records_of_version_2_are_held_to_their_rules(world):
    now, closed = world.deployment.time(), world.terms.corrections_by(0, 0)
    prices = ([162_000] * 2, [50_000] * 2, [10_000] * 2)
    invoice = records.Invoiced(time=now, account=0, vat_nano=1, fee_nano=2, hash=b"1" * 32)
    keys = Keys(key=THIEF.address, meter_key=THIEF.address, capacity_wh=1000)
    proposed = records.KeysProposed(member=0, time=now, keys=keys)
    lapsed = now + world.terms.key_delay + PROPOSAL_SECONDS
    enforced = records.KeysReplaced(member=0, time=lapsed - 1, keys=keys, consent=None)
    assert problems_after(world, invoice, proposed, enforced) == ""
    for problem, further in {
        "never published": [records.TariffCorrected.from_abi((5, now, *prices))],
        "has closed": [records.TariffCorrected.from_abi((0, closed, *prices))],
        "fixes the price": [records.TariffPublished.from_abi((5, now, *prices, [1, 1]))],
        "has none": [records.TariffPublished.from_abi((5, now, *prices, [], [(0, 0, 2, 1)]))],
        "no such member": [records.TariffPublished.from_abi((5, now, *prices, [], [(2, 0, 2, 1)]))],
        "where its membership ends": [records.Trimmed(period=0, time=now, member=1, stop=1)],
        "nothing to undo": [records.KeysRestored(member=0, time=now)],
        "posted twice": [invoice, invoice],
        "does not exist": [invoice.model_copy(update={"account": 2})],
        "neither its consent": [proposed, enforced.model_copy(update={"time": lapsed})],
        "nor the public delay": [proposed, records.ProposalWithdrawn(member=0, time=now), enforced],
    }.items():
        assert problem in problems_after(world, *further)


def test_with_a_token_the_second_key_and_the_reserves_are_checked():
    world = Till(InProcessNode(), capacity_wh=10**6, max_capacity_wh=10**6).world
    tally, now = world.pool(0, DAY), world.deployment.time()
    ghost = records.Admitted(
        member=3, time=now, key=THIEF.address, meter=Meter(key=THIEF.address, capacity_wh=10**6 + 1)
    )
    assert "no countersignature" in problems_after(world, ghost)
    assert "above the deployment's limit" in problems_after(world, ghost)
    removal = records.Removed(member=1, time=now, stop_slot=0)
    assert "without the treasurer" in problems_after(world, removal)
    again = records.SettlementBegun(period=0, time=now, version=2, cleared=False, ranks=[2, 1, 1])
    (signed,) = world.sign(0, DAY, [0], revision=2)
    revised = records.ReadingPosted.from_abi(
        (0, now, 0, 2, False, [0, 0], [10**6, 0], [], signed.signature)
    )
    for reserves, is_wrong in ((tally.reserves, False), (((0, 0),) * 3, True)):
        stated = tally.model_copy(update={"reserves": reserves})
        settled = records.Settled(period=0, time=now, version=2, tally=stated)
        assert ("may not withdraw" in problems_after(world, revised, again, settled)) == is_wrong
