"""Members, keys and roles."""

from dataclasses import replace

import pytest

from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.contracts.signing import signature_to_abi
from commonwatt.ledger.state.records import PROVIDER_RANK
from commonwatt.ledger.state.terms import PROPOSAL_SECONDS, REVOCABLE_SECONDS, Keys, Meter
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


def test_a_new_meter_answers_only_for_its_own_time(world):
    world.pool(0, READINGS)
    world.advance_to(world.schedule.end(1))
    lower = keys(world, meter=NEW, capacity_wh=100)
    world.call("proposeKeys", 0, lower.to_abi())
    consent(world, world.keys[0], lower)
    with refused("ProviderOnly"):
        world.meter(0, READINGS, [0], revision=2)
    # The old meter can still post what it has not, and at its own capacity.
    world.meter(1, READINGS, [0])
    world.meters[0] = NEW
    for period in (0, 1):
        with refused("BadSignature"):
            world.meter(period, READINGS, [0], revision=2)
    world.meter(0, READINGS, [0], by_provider=True)
    with refused("AboveCapacity"):
        world.meter(2, READINGS, [0])
    assert world.audit().clean


def test_a_raised_capacity_reaches_into_the_past_only_for_the_provider(world):
    world.pool(0, READINGS)
    world.call("proposeKeys", 0, keys(world, capacity_wh=20_000).to_abi())
    consent(world, world.keys[0], keys(world, capacity_wh=20_000))
    more = readings_of([(20_000, 0)] * 2)
    with refused("AboveCapacity"):
        world.meter(0, more, revision=2)
    world.meter(0, more, by_provider=True)
    world.meter(1, more)
    assert world.audit().clean


@pytest.mark.parametrize("end", ["time", "withdrawal", "new operator"])
def test_a_proposal_does_not_last(world, end):
    new = keys(world, NEW, NEW).to_abi()
    world.call("proposeKeys", 0, new)
    delay = world.terms.key_delay + (PROPOSAL_SECONDS if end == "time" else 0)
    if end == "withdrawal":
        with refused("NotHolder"):
            world.call("withdrawProposal", 0, by=world.stranger)
        world.call("withdrawProposal", 0)
    elif end == "new operator":
        world.relay.hand_over("operator", world.stranger.address)
    world.advance_to(world.deployment.time() + delay)
    with refused("NotProposed"):
        world.call("enforceKeys", 0, new)
    assert world.mirror().proposal(0, world.deployment.time()) is None


def test_a_mistyped_hand_over_can_be_made_again_until_the_holder_has_acted(world):
    world.relay.admit([(NO_ADDRESS, Meter(key=NEW.address, capacity_wh=1))])
    world.relay.hand_over("operator", "0x" + "12" * 20)
    with refused("NotHolder"):
        world.relay.publish_tariff(0, world.tariff())
    world.relay.hand_over("operator", NEW.address)
    assert world.deployment.community.read("keyOf", 3) == world.mirror().members[3].key
    assert world.mirror().members[3].key == NEW.address
    world.relay_by(NEW).publish_tariff(0, world.tariff())
    with refused("NotHolder"):
        world.relay.hand_over("operator", world.operator.address)

    world.relay.hand_over("treasurer", NEW.address)
    world.advance_to(world.deployment.time() + REVOCABLE_SECONDS)
    with refused("NotHolder"):
        world.relay.hand_over("treasurer", world.operator.address)
    assert world.mirror().former_holders(world.deployment.time()) == {}
    assert world.audit().clean


@pytest.mark.parametrize("last_revision", [2, 2**16 - 1])
def test_a_new_provider_is_never_shut_out_and_no_old_reading_comes_back(world, last_revision):
    world.open_book(0)
    world.meter(0, READINGS, [0], revision=last_revision, by_provider=True)
    world.relay_by(world.provider).hand_over("provider", NEW.address)
    world.provider = NEW
    revision = world.mirror().rank_to_beat(0, 0, by_provider=True) - PROVIDER_RANK + 1
    assert revision == (3 if last_revision == 2 else 1)
    world.meter(0, READINGS, [0], revision=revision, by_provider=True)
    world.relay_by(NEW).hand_over("provider", NEW.address)
    for by_provider in (True, False):
        with refused("StaleRevision"):
            world.meter(0, READINGS, [0], revision=revision, by_provider=by_provider)
    assert world.audit().clean


def test_a_late_removal_takes_back_what_was_billed_after_it(world):
    whole = world.pool(0, READINGS).charge_nano
    world.pool(1, READINGS)
    world.open_book(2)
    world.meter(2, READINGS, [0, 1])
    world.advance_to(world.terms.readings_by(2, 0))
    assert world.settle(2).gaps == (2,)
    with refused("NotRemoved"):
        world.relay.trim(0, 2, 1, world.mirror().period(0))

    world.call("remove", 2, 1)
    assert "after its removal still count: periods 0, 1, 2" in " ".join(world.audit().notes)
    state = world.mirror().period(0)
    with refused("NotHolder"):
        world.relay_by(world.keys[2]).trim(0, 2, 1, state)
    with refused("NotTheReadings"):
        world.relay.trim(0, 2, 0, state)
    with refused("OutsideMembership"):
        world.relay.trim(0, 2, 2, state)
    with refused("NotTheReadings"):
        world.relay.trim(0, 2, 1, replace(state, readings={2: state.readings[1]}))
    for period, stop in enumerate((1, 0, 0)):
        world.relay.trim(period, 2, stop, world.mirror().period(period))
        assert world.settle(period).gaps == ()
    assert world.deployment.balances().member_nano[2] == -whole[2] // 2
    assert world.audit().clean

    world.advance_to(world.terms.corrections_by(0, 0))
    with refused("Backdated"):
        world.call("remove", 1, 1)


def test_a_retired_community_admits_nobody(world):
    with refused("NotHolder"):
        world.call("retire", NEW.address, by=world.stranger)
    world.call("retire", NEW.address)
    for attempt in (world.admit, lambda: world.call("retire", world.stranger.address)):
        with refused("AlreadyRetired"):
            attempt()
    assert any(world.pool(0, READINGS).charge_nano)


@pytest.mark.parametrize(
    "terms",
    [
        {"part_slots": 3},
        {"reveal_lead": 3600},
        {"retailer_bills_grid": True, "exponent": 2},
        {"key": "static"},
        {"key": "operator", "max_trades_per_part": 0},
        {"min_fee_micro": 1},
    ],
)
def test_senseless_terms_are_refused(node, terms):
    with refused("BadTerms"):
        World(node, **terms)
