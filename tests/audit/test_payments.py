"""What the audit says of tokens, of collected bills, and of what the operator did by itself."""

import pytest

from commonwatt.audit.auditor import Auditor
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import TesterNode as InProcessNode
from commonwatt.ledger.contracts.signing import signature_to_abi
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state import records
from commonwatt.ledger.state.terms import Keys
from commonwatt.model.units import NANO
from tests.contracts.assurance.test_tokens import BEN, DAY, Till
from tests.contracts.world import World


@pytest.fixture(scope="module")
def till():
    till = Till(InProcessNode())
    till.deposit(BEN, 400)
    till.world.pool(0, DAY)
    return till


def problems_with(world, *further):
    """The first findings, before the balances that the made-up records upset."""
    deployment, block = world.deployment, world.node.block()
    auditor = Auditor(world.node.chain_id, deployment.address, Labels(name=""))
    for record in (*deployment.records(0, block.number), deployment.closing(block, [0]), *further):
        auditor.take(record)
    return " ".join(finding.problem for finding in auditor.verdict().findings)


@pytest.mark.parametrize("decimals", [0, 18])
def test_the_contract_must_hold_the_tokens_that_it_owes(decimals):
    till = Till(InProcessNode(), decimals)
    till.deposit(BEN, 400)
    till.token.mint(till.accounts.address, 1)
    assert till.world.audit().findings == ()
    till.token.seize(till.accounts.address, 2)
    [finding] = till.world.audit().findings
    assert f"owes {400 * NANO} nano, but holds" in finding.problem


def test_bills_are_collected_once_and_only_when_they_are_final(till):
    world, closes = till.world, till.world.terms.corrections_by(0, 0)
    final = records.Finalised(period=0, time=closes)
    assert problems_with(world, final) == ""
    assert "twice" in problems_with(world, final, final)
    assert "before corrections" in problems_with(
        world, records.Finalised(period=0, time=closes - 1)
    )
    assert "latest readings" in problems_with(world, records.Finalised(period=1, time=2 * closes))


def test_no_account_withdraws_more_than_its_balance(till):
    def paid(amount, reference=bytes(32)):
        return records.Paid(account=BEN, time=0, amount_nano=amount, reference=reference)

    assert problems_with(till.world, paid(-127 * NANO)) == ""
    assert "withdrew" in problems_with(till.world, paid(-127 * NANO - 1))
    assert "payment is in a token" in problems_with(till.world, paid(1, b"1" * 32))


def test_it_notes_backdated_members_and_keys_replaced_without_consent():
    world = World(InProcessNode())
    assert world.audit().notes == ()
    world.advance_to(world.schedule.end(0))
    world.admit(first_slot=0)
    world.admit(first_slot=100)
    keys = Keys(
        key=Key.simulated(1, "new").address, meter_key=world.meters[1].address, capacity_wh=9
    )
    world.send(world.deployment.community.call("proposeKeys", 1, keys.to_abi()))
    assert world.audit().notes == (
        "Admitted with a first day in the past (done on 2023-11-15): member 3.",
        "New keys are proposed (done on 2023-11-15): member 1.",
    )
    world.advance_to(world.deployment.time() + world.terms.key_delay + 1)
    world.send(world.deployment.community.call("enforceKeys", 1, keys.to_abi()))
    verdict = world.audit()
    assert verdict.clean
    assert verdict.notes[1:] == (
        "Keys were replaced without the member's consent (done on 2023-11-29): member 1.",
    )


def test_it_notes_a_raised_capacity():
    world = World(InProcessNode(), capacity_wh=1000)
    keys = Keys(key=world.keys[2].address, meter_key=world.meters[2].address, capacity_wh=1001)
    consent = signature_to_abi(world.keys[2].sign(world.signing.rekey_digest(2, 0, keys)))
    world.call("proposeKeys", 2, keys.to_abi())
    world.call("replaceKeys", 2, keys.to_abi(), consent)
    assert world.audit().notes == ("A meter's capacity was raised (done on 2023-11-14): member 2.",)
