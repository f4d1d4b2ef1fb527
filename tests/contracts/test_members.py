"""Members, keys and roles."""

import pytest

from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.signing import signature_to_abi
from commonwatt.ledger.state.terms import Keys, Meter
from tests.contracts.world import World, orders_of, readings_of, refused

NEW = Key.simulated(1, "new")
READINGS = readings_of([(0, 400)] * 2, [(300, 0)] * 2, [(200, 0)] * 2)


def keys(world, key=None, meter=None, capacity_wh=10_000):
    key, meter = key or world.keys[0], meter or world.meters[0]
    return Keys(key=key.address, meter_key=meter.address, capacity_wh=capacity_wh)


def consent(world, signer, new, nonce=0):
    signature = signer.sign(world.signing.rekey_digest(0, nonce, new))
    world.call("replaceKeys", 0, new.to_abi(), signature_to_abi(signature), by=world.stranger)


def veto(world, signer, nonce=0):
    signature = signer.sign(world.signing.veto_digest(0, nonce))
    world.call("vetoKeys", 0, signature_to_abi(signature), by=world.stranger)


@pytest.mark.parametrize("party", ["member", "meter", "provider", "stranger"])
def test_no_other_key_can_do_the_operators_work(world, party):
    by = {"member": world.keys[0], "meter": world.meters[0]}.get(party) or getattr(world, party)
    relay = world.relay_by(by)
    for attempt in (
        lambda: relay.admit([(NEW.address, Meter(key=NEW.address, capacity_wh=1))]),
        lambda: world.call("remove", 1, 100, by=by),
        lambda: world.call("proposeKeys", 0, keys(world, NEW).to_abi(), by=by),
        lambda: world.call("handOver", 0, by.address, by=by),
        lambda: relay.publish_tariff(0, world.tariff()),
        lambda: relay.record_payment(0, 5, b"a" * 32),
    ):
        with refused("NotHolder"):
            attempt()


def test_the_provider_cannot_order(world):
    world.open_book(0)
    forged = world.signing.seal_order(world.provider, 0, 0, bytes(16), bytes(32), False)
    with refused("BadSignature"):
        world.relay_by(world.provider).commit(0, [forged])


def test_the_operator_cannot_appoint_a_provider_or_swap_a_contract(world):
    with refused("NotHolder", role=1):
        world.call("handOver", 1, world.operator.address)
    with refused("AlreadyLinked"):
        world.call("link", (NEW.address,) * 4)
    world.call("handOver", 1, NEW.address, by=world.provider)
    with refused("BadSignature"):
        world.meter(0, READINGS, by_provider=True)
    world.provider = NEW
    world.meter(0, READINGS, by_provider=True)
    assert world.audit().clean


def test_a_community_has_a_largest_size(world):
    world.admit(2)
    with refused("CommunityFull"):
        world.admit()


def test_a_removed_member_has_no_later_slots_and_keeps_its_balance(world):
    owed = world.pool(0, READINGS).charge_nano[2]
    world.advance_to(world.schedule.start(1) + 10)
    world.call("remove", 2, 3)
    with refused("BadMember"):
        world.call("remove", 2, 9)

    with refused("OutsideMembership", member=2, slot=1):
        world.meter(1, READINGS)
    half = world.pool(1, readings_of([(0, 400)] * 2, [(300, 0)] * 2, [(200, 0), None]))
    assert (half.charge_nano[2], half.gaps) == (owed // 2, ())

    world.open_book(3)
    with refused("NotEnrolled", member=2):
        world.relay.commit(3, world.seal(3, orders_of(*[[(1, 0)] * 2] * 3)))
    world.meter(3, READINGS, [0, 1])
    assert world.settle(3).gaps == ()
    assert world.deployment.balances().member_nano[2] == -owed - owed // 2
    assert world.audit().clean


def test_a_member_replaces_its_own_key_but_not_its_meter(world):
    for signer in (world.operator, world.keys[1], world.meters[0], world.provider):
        with refused("BadSignature"):
            consent(world, signer, keys(world, NEW))
    for meter_change in (keys(world, meter=NEW), keys(world, capacity_wh=20_000)):
        with refused("NotProposed"):
            consent(world, world.keys[0], meter_change)

    consent(world, world.keys[0], keys(world, NEW))
    consent(world, NEW, keys(world), nonce=1)
    with refused("BadSignature"):
        consent(world, world.keys[0], keys(world, NEW))
    assert world.audit().clean


def test_the_operator_replaces_keys_only_after_a_delay_with_no_veto(world):
    new = keys(world, NEW, NEW).to_abi()
    with refused("NotProposed"):
        world.call("enforceKeys", 0, new)
    world.call("proposeKeys", 0, new)
    with refused("VetoStillOpen"):
        world.call("enforceKeys", 0, new)
    with refused("BadSignature"):
        veto(world, world.keys[1])
    veto(world, world.keys[0])
    world.advance_to(world.deployment.time() + world.terms.key_delay)
    with refused("NotProposed"):
        world.call("enforceKeys", 0, new)

    world.call("proposeKeys", 0, new)
    with refused("BadSignature"):
        veto(world, world.keys[0])
    world.advance_to(world.deployment.time() + world.terms.key_delay)
    with refused("NotProposed"):
        world.call("enforceKeys", 0, keys(world, world.operator).to_abi())
    world.call("enforceKeys", 0, new)
    assert world.deployment.community.read("keyOf", 0) == NEW.address
    assert world.audit().clean


def test_a_replaced_meter_does_not_spoil_the_past(world):
    world.pool(0, READINGS)
    world.call("proposeKeys", 0, keys(world, meter=NEW).to_abi())
    consent(world, world.keys[0], keys(world, meter=NEW))
    with refused("BadSignature"):
        world.meter(1, READINGS)
    world.meters[0] = NEW
    world.pool(1, READINGS)
    assert world.audit().clean


@pytest.mark.parametrize(
    "terms",
    [{"part_slots": 3}, {"reveal_lead": 3600}, {"retailer_bills_grid": True, "exponent": 2}],
)
def test_senseless_terms_are_refused(node, terms):
    with refused("BadTerms"):
        World(node, **terms)
